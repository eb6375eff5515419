package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"braid/internal/bucket"
	"braid/media"
	"braid/packager"
)

func registerStorage(cmd *cobra.Command, o *bucket.Options) {
	flags := cmd.Flags()
	flags.StringVar(&o.Endpoint, "s3-endpoint", "", "`URL` of S3-compatible storage (default: AWS_ENDPOINT_URL, or Amazon's)")
	flags.BoolVar(&o.InstanceRole, "s3-instance-role", false, "ask the machine's metadata service for credentials if there are no others")
}

// packageToBucket checks the destination before it encodes, and keeps the encode if the upload fails.
func packageToBucket(ctx context.Context, o packager.Options, s3 bucket.Options) (*media.Sidecar, error) {
	b, err := bucket.Open(o.Dir, s3)
	if err != nil {
		return nil, err
	}
	defer b.Close()
	if _, err := b.Occupants(ctx, o.Force); err != nil {
		return nil, err
	}
	scratch, err := os.MkdirTemp("", "braid-publish-")
	if err != nil {
		return nil, err
	}
	o.Dir = filepath.Join(scratch, "title")
	sidecar, err := packageWithProgress(ctx, o)
	if err == nil {
		bar := newProgress("uploading")
		err = b.Publish(ctx, o.Dir, o.Force, bar.report)
		if bar.close(); err != nil && ctx.Err() == nil {
			return nil, fmt.Errorf("%w; the presentation is kept in %s", err, o.Dir)
		}
	}
	_ = os.RemoveAll(scratch)
	return sidecar, err
}
