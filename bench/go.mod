module github.com/dccpmedia/dccpmedia/bench

go 1.26.0

require golang.org/x/sys v0.51.0
