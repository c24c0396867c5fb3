// Package stress holds the tests of floods, forged packets, stalled readers and
// limits. They measure the heap, so they have a process of their own and run one at a time.
package stress
