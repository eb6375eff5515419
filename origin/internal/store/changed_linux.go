package store

import (
	"io/fs"
	"syscall"
)

// changeTime also moves when a program rewrites a file and restores its modification time.
func changeTime(info fs.FileInfo) int64 { return info.Sys().(*syscall.Stat_t).Ctim.Nano() }
