// Package grid has only tests. They run live video through whole sessions, on virtual time, across a grid of
// simulated links, and judge what a viewer would see.
//
// call_test.go has the feed and the judge, and cubic_test.go a competing TCP flow. The other files are the cases.
package grid
