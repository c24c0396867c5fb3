// Package api holds the record of what dccpmedia has promised, and exports nothing. Its test
// fails if a line of the record no longer holds, or if something new is missing from it.
// "go test ./api -update" adds what is new, and never takes a line away.
package api
