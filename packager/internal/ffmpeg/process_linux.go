package ffmpeg

import (
	"io"
	"os"
	"os/exec"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

// tieToParent has the kernel end cmd if this process is killed. That signal
// follows the starting thread, which therefore stays this goroutine's until release.
func tieToParent(cmd *exec.Cmd) (release func()) {
	runtime.LockOSThread()
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return runtime.UnlockOSThread
}

// widen lets a pipe hold about a frame, which saves most of the switching between processes.
func widen(pipe io.Reader) {
	if raw, err := pipe.(*os.File).SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _, _ = unix.FcntlInt(fd, unix.F_SETPIPE_SZ, 1<<20) })
	}
}
