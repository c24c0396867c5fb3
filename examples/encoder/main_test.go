package main

func Example() {
	main()
	// Output: 60 frames, of which 2 are keyframes
}
