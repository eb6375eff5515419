//go:build !linux

package packager

import "errors"

func exchange(_, _ string) error { return errors.ErrUnsupported }
