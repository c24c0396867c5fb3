package main

func Example() {
	main()
	// Output:
	// datagram 4 was lost
	// datagram 7 was lost
}
