package main

func Example() {
	main()
	// Output: received 7 bytes, keyframe: true
}
