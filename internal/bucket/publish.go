package bucket

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/minio/minio-go/v7"
	"golang.org/x/sync/errgroup"

	"braid/internal/etag"
	"braid/media"
)

const (
	requestsAtOnce = 8
	// maxCopy is the largest object that S3 copies in one request.
	maxCopy = 5 << 30
	// tidyTimeout bounds the deleting of what is not needed.
	tidyTimeout = 5 * time.Minute
)

// ownName matches the files of a presentation, and those that a killed Publish has left.
var ownName = regexp.MustCompile(`^(manifest\.mpd|quality\.json|[vat]\d+(\.mp4|\.m4a|\.vtt|/init\.mp4|/\d+\.m4s)|\.partial-.*)$`)

// Occupants returns the files under the prefix, and fails unless they may be replaced.
func (b *Bucket) Occupants(ctx context.Context, force bool) (names []string, err error) {
	if err := b.Check(ctx); err != nil {
		return nil, err
	}
	err = b.Walk(ctx, func(name string) bool {
		names = append(names, name)
		return ownName.MatchString(name)
	})
	switch {
	case err != nil || names == nil:
		return nil, err
	case !ownName.MatchString(names[len(names)-1]):
		return nil, fmt.Errorf("%v holds %q, which is not part of a Braid presentation; choose another prefix", b, names[len(names)-1])
	case !force:
		return nil, fmt.Errorf("%v already holds a presentation; add --force to replace it", b)
	}
	return names, nil
}

// An upload is one presentation on its way.
type upload struct {
	*Bucket
	dir     string
	sidecar []byte
	sizes   map[string]int64
	// stages holds the media, then the sidecar, then the manifest.
	stages [3][]string
	total  int64
	sent   atomic.Int64
}

// Publish uploads the presentation in dir, with the manifest last. One that is there
// already stays as it is until all of the new one has arrived beside it.
func (b *Bucket) Publish(ctx context.Context, dir string, force bool, progress func(fraction float64)) error {
	old, err := b.Occupants(ctx, force)
	if err != nil {
		return err
	}
	u := &upload{Bucket: b, dir: dir, sizes: map[string]int64{}}
	if err := u.list(); err != nil {
		return err
	}
	var staging string
	if old != nil {
		staging = ".partial-" + rand.Text() + "/"
	}
	err = u.inStages(ctx, func(ctx context.Context, name string) error {
		defer func() { progress(float64(u.sent.Add(u.sizes[name])) / float64(u.total)) }()
		return u.put(ctx, name, staging+name)
	})
	if err == nil && old == nil {
		return nil
	}
	// An interruption must not leave half of each version, or what was uploaded for nothing.
	ctx = context.WithoutCancel(ctx)
	var unwanted []string
	for name := range u.sizes {
		unwanted = append(unwanted, staging+name)
	}
	if err == nil {
		if err = u.inStages(ctx, func(ctx context.Context, name string) error { return u.copy(ctx, staging, name) }); err != nil {
			err = fmt.Errorf("the title may now hold parts of both versions, and has to be published again: %w", err)
		} else {
			unwanted = append(unwanted, slices.DeleteFunc(old, func(name string) bool { _, kept := u.sizes[name]; return kept })...)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, tidyTimeout)
	defer cancel()
	untidy := each(ctx, unwanted, func(ctx context.Context, name string) error {
		return b.client.RemoveObject(ctx, b.name, b.prefix+name, minio.RemoveObjectOptions{})
	})
	if err == nil && untidy != nil {
		err = fmt.Errorf("the title is published, but a file that it does not need could not be deleted: %w", untidy)
	}
	return b.explain(err)
}

func (u *upload) list() (err error) {
	if u.sidecar, err = os.ReadFile(filepath.Join(u.dir, media.SidecarName)); err != nil {
		return err
	}
	return fs.WalkDir(os.DirFS(u.dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		stage := map[string]int{media.SidecarName: 1, media.ManifestName: 2}[name]
		u.stages[stage], u.sizes[name], u.total = append(u.stages[stage], name), info.Size(), u.total+info.Size()
		return nil
	})
}

func (u *upload) inStages(ctx context.Context, do func(context.Context, string) error) error {
	for _, names := range u.stages {
		if err := each(ctx, names, do); err != nil {
			return err
		}
	}
	return nil
}

func each(ctx context.Context, names []string, do func(context.Context, string) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(requestsAtOnce)
	for _, name := range names {
		group.Go(func() error {
			if err := do(ctx, name); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			return nil
		})
	}
	return group.Wait()
}

func (u *upload) put(ctx context.Context, name, as string) (err error) {
	f, err := os.Open(filepath.Join(u.dir, name))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	var segments []media.SidecarSegment
	if u.sizes[name] > etag.Small {
		segments = etag.Segments(u.sidecar, name)
	}
	tag, err := etag.Of(io.NewSectionReader(f, 0, u.sizes[name]), segments)
	if err != nil {
		return err
	}
	// Content-MD5 is the one check on an upload that every such server makes.
	_, err = u.client.Client.PutObject(ctx, u.name, u.prefix+as, f, u.sizes[name], minio.PutObjectOptions{
		ContentType: media.ContentType(name), UserMetadata: map[string]string{tagKey: strings.Trim(tag, `"`)},
		SendContentMd5: true, DisableContentSha256: true,
	})
	return err
}

func (u *upload) copy(ctx context.Context, staging, name string) (err error) {
	to := minio.CopyDestOptions{Bucket: u.name, Object: u.prefix + name}
	from := minio.CopySrcOptions{Bucket: u.name, Object: u.prefix + staging + name}
	if u.sizes[name] > maxCopy {
		_, err = u.client.ComposeObject(ctx, to, from)
	} else {
		_, err = u.client.Client.CopyObject(ctx, to, from)
	}
	return err
}
