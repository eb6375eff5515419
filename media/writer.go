package media

import (
	"bufio"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"time"

	"braid/media/internal/addressing"
	"braid/media/internal/bmff"
)

// A Writer builds a presentation in a folder: one indexed CMAF file per track, the sidecar and the manifest.
type Writer struct {
	dir          string
	video, audio []*Track
}

// A Track is a Representation that has been written.
type Track struct {
	// File is the path of the track's media.
	File string
	// Frames holds the number of samples in each segment.
	Frames []int
	// SSIM holds each segment's score. The caller fills it in before Close.
	SSIM []float64

	id, language string
	nominal      Bitrate
	init         *bmff.Init
	index        bmff.Index
	indexSize    int
	hashes       []string
	// frameDuration is the first sample's, in ticks.
	frameDuration uint32
}

// NewWriter writes into dir, which has to exist.
func NewWriter(dir string) *Writer { return &Writer{dir: dir} }

// Add writes a track from a fragmented MP4 with one fragment per segment. Add
// video lowest rung first. The declared bandwidth is nominal unless the bytes need more.
func (w *Writer) Add(src io.Reader, nominal Bitrate, language string) (*Track, error) {
	in, err := bmff.ReadInit(src)
	if err != nil {
		return nil, err
	}
	return w.add(in, nominal, language, func() (*bmff.Fragment, error) { return bmff.ReadFragment(src, in) })
}

func (w *Writer) add(in *bmff.Init, nominal Bitrate, language string, next func() (*bmff.Fragment, error)) (*Track, error) {
	t := &Track{nominal: nominal, language: language, init: in.InBand()}
	list, format, ext := &w.audio, "a%d", ".m4a"
	if in.Video {
		list, format, ext = &w.video, "v%d", ".mp4"
	}
	t.id = fmt.Sprintf(format, len(*list))
	t.File = filepath.Join(w.dir, t.id+ext)
	if err := t.write(next); err != nil {
		return nil, fmt.Errorf("writing %s: %w", filepath.Base(t.File), err)
	}
	*list = append(*list, t)
	return t, nil
}

// write spools the fragments first, because the index in front of them depends on them all.
func (t *Track) write(next func() (*bmff.Fragment, error)) (err error) {
	spool, err := os.Create(t.File + ".spool")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, spool.Close(), os.Remove(spool.Name())) }()
	if err := t.spoolFragments(spool, next); err != nil {
		return err
	}
	sidx, err := t.index.Encode(t.init.TrackID)
	if err != nil {
		return err
	}
	t.indexSize = len(sidx)
	if _, err := spool.Seek(0, io.SeekStart); err != nil {
		return err
	}
	return writeFile(t.File, func(w io.Writer) error {
		if _, err := w.Write(append(t.init.Raw[:len(t.init.Raw):len(t.init.Raw)], sidx...)); err != nil {
			return err
		}
		_, err := io.Copy(w, spool)
		return err
	})
}

func (t *Track) spoolFragments(spool io.Writer, next func() (*bmff.Fragment, error)) error {
	t.index.Timescale = t.init.Timescale
	for {
		f, err := next()
		switch {
		case errors.Is(err, io.EOF) && len(t.Frames) == 0:
			return errors.New("the track has no frames")
		case errors.Is(err, io.EOF):
			t.SSIM = make([]float64, len(t.Frames))
			return nil
		case err != nil:
			return err
		case !f.Samples[0].Sync():
			return fmt.Errorf("segment %d does not start with a key frame", len(t.Frames)+1)
		}
		if err := newInserter(t.init)(f); err != nil {
			return err
		}
		f.Prefix, f.Sequence = nil, uint32(len(t.Frames)+1)
		hash := sha256.New()
		size, err := f.WriteTo(io.MultiWriter(spool, hash))
		if err != nil {
			return err
		}
		duration := int64(f.Duration())
		if len(t.Frames) == 0 {
			// The index is in presentation time, without what the edit list hides.
			start := int64(f.Time) + int64(f.Samples[0].Offset) - t.init.MediaTime
			t.index.Start, t.frameDuration = uint64(max(start, 0)), f.Samples[0].Duration
			duration = max(duration+min(start, 0), 1)
		}
		t.index.References = append(t.index.References, bmff.Reference{Size: size, Duration: uint32(duration)})
		t.Frames, t.hashes = append(t.Frames, len(f.Samples)), append(t.hashes, hex.EncodeToString(hash.Sum(nil)))
	}
}

func (t *Track) toDuration(ticks uint64) time.Duration {
	return addressing.ToDuration(ticks, uint64(t.index.Timescale))
}

// Close writes the sidecar, and the manifest last.
func (w *Writer) Close() error {
	buffer := w.minBufferTime()
	sidecar := Sidecar{Version: sidecarVersion, Metric: sidecarMetric, Representations: []SidecarRung{}}
	for _, t := range w.video {
		if err := t.checkAligned(w.video[0]); err != nil {
			return err
		}
		sidecar.Representations = append(sidecar.Representations, SidecarRung{
			ID: t.id, Width: t.init.Width, Height: t.init.Height, Bandwidth: t.bandwidth(buffer), Segments: t.segments(),
		})
	}
	if err := writeFile(filepath.Join(w.dir, SidecarName), func(w io.Writer) error {
		return json.NewEncoder(w).Encode(sidecar)
	}); err != nil {
		return err
	}
	return writeFile(filepath.Join(w.dir, ManifestName), func(out io.Writer) error {
		_, err := w.manifest(buffer).WriteTo(out)
		return err
	})
}

func (t *Track) checkAligned(first *Track) error {
	ours, theirs := t.segments(), first.segments()
	for i := range max(len(ours), len(theirs)) {
		if i >= min(len(ours), len(theirs)) || math.Abs(ours[i].Start-theirs[i].Start) > 0.001 {
			return fmt.Errorf("segment %d of rung %s does not line up with rung %s", i+1, t.id, first.id)
		}
	}
	return nil
}

func (t *Track) segments() []SidecarSegment {
	segments := make([]SidecarSegment, len(t.Frames))
	offset, start := int64(len(t.init.Raw)+t.indexSize), t.index.Start
	for i, ref := range t.index.References {
		segments[i] = SidecarSegment{
			URL: filepath.Base(t.File), Offset: offset, Size: ref.Size,
			Start: t.toDuration(start).Seconds(), Duration: t.toDuration(uint64(ref.Duration)).Seconds(),
			SSIM: math.Round(t.SSIM[i]*1e6) / 1e6, SHA256: t.hashes[i],
		}
		offset, start = offset+ref.Size, start+uint64(ref.Duration)
	}
	return segments
}

// writeFile creates name and makes sure that its content has reached the disk.
func writeFile(name string, fill func(io.Writer) error) error {
	f, err := os.Create(name)
	if err != nil {
		return err
	}
	buffered := bufio.NewWriter(f)
	if err = fill(buffered); err == nil {
		err = buffered.Flush()
	}
	if err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}
