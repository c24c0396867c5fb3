// Package docs holds the tests of the manual, and exports nothing.
//
// pages_test.go reads the pages, and checks their links and the tests that they name. go_test.go compiles their
// Go blocks, and shell_test.go runs their shell blocks. flags_test.go and plot_test.go make the tables of flags
// and the README's plot. They fail if those are out of date, and "go test ./docs -update" writes them anew.
package docs
