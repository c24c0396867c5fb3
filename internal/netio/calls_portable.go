//go:build portablesockets

package netio

// PortableOnly is set by the build tag, which lets tests on Linux meet the calls that macOS and Windows get.
const PortableOnly = true
