package main

import (
	"fmt"
	"runtime"
	"runtime/debug"
)

// version is set by the Makefile. A plain "go build" reports the one that Go stamps from git.
var version string

func describeVersion() string {
	name := version
	if info, ok := debug.ReadBuildInfo(); ok && name == "" {
		name = info.Main.Version
	}
	return fmt.Sprintf("%s (%s, %s/%s)", name, runtime.Version(), runtime.GOOS, runtime.GOARCH)
}
