// Package overlay is the overlay management of πsync.
package overlay
