// Package interop holds the tests that run the sendrecv program and judge it with
// other software. Each skips where what it needs is missing.
package interop
