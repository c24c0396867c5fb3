package main

func Example() {
	main()
	// Output: 21.5 °C came back on CCID 3-thin
}
