package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"braid/media"
	"braid/packager"
)

func packageCommand() *cobra.Command {
	var (
		o      packager.Options
		ladder string
	)
	cmd := &cobra.Command{
		Use:   "package INPUT -o DIR",
		Short: "Turn a video into a DASH presentation with a quality sidecar",
		Example: `  braid package talk.mp4 -o site/talk
  braid package talk.mp4 -o site/talk --ladder 240p:300k,720p:2500k --segment 4s
  braid package --pattern 5m -o site/pattern`,
		Args: oneArgument(0, "INPUT"),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if len(args) > 0 {
				o.Input = args[0]
			}
			if o.Dir == "" {
				return errors.New("missing -o DIR")
			}
			if cmd.Flags().Changed("ladder") {
				if o.Ladder, err = packager.ParseLadder(ladder); err != nil {
					return fmt.Errorf("--ladder: %w", err)
				}
			}
			if err := o.Validate(); err != nil {
				return err
			}
			sidecar, err := packageWithProgress(cmd.Context(), o)
			if err != nil {
				return failed(err)
			}
			fmt.Fprintln(cmd.OutOrStdout(), filepath.Join(o.Dir, media.ManifestName))
			return failed(printLadder(cmd.OutOrStdout(), sidecar))
		},
	}
	flags := cmd.Flags()
	flags.StringVarP(&o.Dir, "output", "o", "", "`folder` to create")
	flags.StringVar(&ladder, "ladder", "", "`rungs` as 240p:300k,720p:2500k (default: fitted to the source)")
	flags.DurationVar(&o.Segment, "segment", 2*time.Second, "segment length")
	flags.StringVar(&o.Preset, "preset", "veryfast", "encoder speed, from ultrafast to veryslow")
	flags.DurationVar(&o.Pattern, "pattern", 0, "package a test pattern of this length instead of a file")
	flags.BoolVar(&o.Force, "force", false, "replace the folder if it holds a presentation")
	return cmd
}

func packageWithProgress(ctx context.Context, o packager.Options) (*media.Sidecar, error) {
	bar := newProgress("packaging")
	defer bar.close()
	o.Progress = bar.report
	return packager.Package(ctx, o)
}

func printLadder(out io.Writer, sidecar *media.Sidecar) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "RUNG\tSIZE\tMEAN RATE\tMEAN SSIM")
	for _, rung := range sidecar.Representations {
		var (
			size           int64
			seconds, score float64
		)
		for _, s := range rung.Segments {
			size, seconds, score = size+s.Size, seconds+s.Duration, score+s.SSIM*s.Duration
		}
		rate := media.RateOf(size, time.Duration(seconds*float64(time.Second)))
		fmt.Fprintf(table, "%s\t%dx%d\t%v\t%.4f\n", rung.ID, rung.Width, rung.Height, rate, score/seconds)
	}
	return table.Flush()
}
