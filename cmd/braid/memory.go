package main

import (
	"os"
	"runtime"
	"runtime/debug"
)

// tuneCollector suits Go's collector to a server, unless the user has set GOGC. By default a heap doubles
// between collections: too much with thousands of connections, and with a few so little that the collector
// runs all the time. Ballast, which is never touched and so takes no memory, gives the small heap its room.
func tuneCollector() (undo func()) {
	const growthPercent, ballastSize = 35, 48 << 20
	if os.Getenv("GOGC") != "" {
		return func() {}
	}
	ballast, before := make([]byte, ballastSize), debug.SetGCPercent(growthPercent)
	return func() {
		runtime.KeepAlive(ballast)
		debug.SetGCPercent(before)
	}
}
