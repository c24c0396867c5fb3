module github.com/dccpmedia/dccpmedia

go 1.26.8

require (
	github.com/pion/logging v0.2.4
	go.uber.org/goleak v1.3.0
	golang.org/x/sys v0.51.0
	pgregory.net/rapid v1.3.0
)

require github.com/stretchr/testify v1.12.1 // indirect
