package packager

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"braid/media"
)

// An output is a presentation being built beside its destination, where one rename can publish it.
type output struct {
	destination string
	force       bool
	// scratch is hidden, and holds dir and all temporary files.
	scratch, dir string
	// madeParents lists the folders created on the way to destination, deepest first.
	madeParents []string
}

func stage(destination string, force bool) (*output, error) {
	if _, err := occupied(destination, force); err != nil {
		return nil, err
	}
	absolute, err := filepath.Abs(destination)
	if err != nil {
		return nil, err
	}
	if target, err := filepath.EvalSymlinks(absolute); err == nil {
		absolute = target
	}
	o := &output{destination: absolute, force: force}
	parent := filepath.Dir(absolute)
	for dir := parent; ; dir = filepath.Dir(dir) {
		if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || dir == filepath.Dir(dir) {
			break
		}
		o.madeParents = append(o.madeParents, dir)
	}
	if err = os.MkdirAll(parent, 0o777); err == nil {
		prefix := "." + filepath.Base(absolute) + ".partial-"
		sweep(parent, prefix, absolute)
		o.scratch, err = os.MkdirTemp(parent, fmt.Sprint(prefix, os.Getpid(), "-"))
	}
	if err == nil {
		o.dir = filepath.Join(o.scratch, "new")
		err = os.Mkdir(o.dir, 0o777)
	}
	if err != nil {
		o.discard()
		return nil, fmt.Errorf("cannot create %s: %w", destination, err)
	}
	return o, nil
}

// sweep removes what jobs that were killed have left, after putting back a presentation that one had moved aside.
func sweep(parent, prefix, destination string) {
	entries, _ := os.ReadDir(parent)
	for _, entry := range entries {
		var pid int
		rest, ok := strings.CutPrefix(entry.Name(), prefix)
		if _, err := fmt.Sscanf(rest, "%d-", &pid); ok && err == nil && !running(pid) {
			left := filepath.Join(parent, entry.Name())
			_ = os.Rename(filepath.Join(left, "old"), destination)
			_ = os.RemoveAll(left)
		}
	}
}

func running(pid int) bool {
	process, err := os.FindProcess(pid)
	return err == nil && !errors.Is(process.Signal(syscall.Signal(0)), os.ErrProcessDone)
}

// occupied reports whether dir exists, and fails unless it may be replaced.
func occupied(dir string, force bool) (bool, error) {
	entries, err := os.ReadDir(dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return false, nil
	case err != nil:
		return true, fmt.Errorf("cannot use %s as the output folder: %w", dir, err)
	case len(entries) == 0:
		return true, nil
	}
	own, err := media.Files(os.DirFS(dir))
	if err != nil {
		return true, fmt.Errorf("%s is not empty and is not a Braid presentation; choose another folder", dir)
	}
	if !force {
		return true, fmt.Errorf("%s already holds a presentation; add --force to replace it", dir)
	}
	for _, entry := range entries {
		if !own[entry.Name()] && entry.Name() != ".DS_Store" {
			return true, fmt.Errorf("%s holds %s, which is not part of its presentation; move it away first", dir, entry.Name())
		}
	}
	return true, nil
}

func (o *output) publish() error {
	exists, err := occupied(o.destination, o.force)
	if err != nil {
		return err
	}
	if exists && exchange(o.dir, o.destination) == nil {
		return nil
	}
	old := filepath.Join(o.scratch, "old")
	if exists {
		if err := os.Rename(o.destination, old); err != nil {
			return fmt.Errorf("cannot replace %s: %w", o.destination, err)
		}
	}
	if err := os.Rename(o.dir, o.destination); err != nil {
		if exists {
			err = errors.Join(err, os.Rename(old, o.destination))
		}
		return fmt.Errorf("cannot create %s: %w", o.destination, err)
	}
	return nil
}

// discard removes whatever publish has not moved into place.
func (o *output) discard() {
	if o.scratch != "" {
		_ = os.RemoveAll(o.scratch)
	}
	for _, dir := range o.madeParents {
		_ = os.Remove(dir) // fails, as it should, if the presentation is in it
	}
}
