package bmff

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	mp4 "github.com/abema/go-mp4"
)

const (
	// MaxSamples bounds the samples of one fragment.
	MaxSamples = 1 << 17
	// maxPrefixSize bounds a moof, and the boxes kept in front of a fragment or moov.
	maxPrefixSize = 16 << 20
)

// ReadInit reads an init segment from the start of a stream and stops after it.
func ReadInit(r io.Reader) (*Init, error) {
	var data []byte
	for len(data) <= maxPrefixSize {
		box, err := readBox(r)
		if err != nil {
			return nil, fmt.Errorf("reading the init segment: %w", err)
		}
		data = append(data, box.Raw...)
		if box.Type == "moov" {
			return ParseInit(data)
		}
	}
	return nil, fmt.Errorf("no moov box within the limit of %d MiB", maxPrefixSize>>20)
}

// ReadFragment reads the next fragment of the track that in describes, and no
// byte beyond it. It returns io.EOF after the last.
func ReadFragment(r io.Reader, in *Init) (*Fragment, error) {
	f := &Fragment{}
	var (
		moof Box
		gap  int64 // the bytes between moof and mdat
	)
	for {
		box, err := readBox(r)
		if errors.Is(err, io.EOF) && moof.Raw != nil {
			err = io.ErrUnexpectedEOF
		}
		switch {
		case err != nil:
			return nil, err
		case moof.Raw != nil && box.Type == "moof":
			return nil, errors.New("a moof box has no mdat box")
		case moof.Raw != nil && box.Type != "mdat":
			gap += int64(len(box.Raw))
		case moof.Raw != nil:
			if err := f.parse(moof, box, gap, in); err != nil {
				return nil, err
			}
			if len(f.Samples) > 0 {
				return f, nil
			}
			moof, gap, f.groups = Box{}, 0, nil
		case box.Type == "moof" && len(box.Raw) > maxPrefixSize:
			return nil, fmt.Errorf("a moof box is over the limit of %d MiB", maxPrefixSize>>20)
		case box.Type == "moof":
			moof = box
		case box.Type == "styp" || box.Type == "emsg" || box.Type == "prft":
			if f.Prefix = append(f.Prefix, box.Raw...); len(f.Prefix) > maxPrefixSize {
				return nil, fmt.Errorf("the boxes before a fragment are over the limit of %d MiB", maxPrefixSize>>20)
			}
		}
	}
}

func (f *Fragment) parse(moof, mdat Box, gap int64, in *Init) error {
	if n := count(moof.Payload, "traf"); n > 1 {
		return fmt.Errorf("a moof box holds %d track fragments, not one", n)
	}
	var (
		mfhd mp4.Mfhd
		tfhd mp4.Tfhd
		tfdt mp4.Tfdt
	)
	traf, _ := find(moof.Payload, "traf")
	boxes, err := split(traf.Payload)
	if err := errors.Join(err,
		decodeAt(moof.Payload, &mfhd, "mfhd"),
		decodeAt(traf.Payload, &tfhd, "tfhd"),
		decodeAt(traf.Payload, &tfdt, "tfdt"),
	); err != nil {
		return err
	}
	if tfhd.CheckFlag(tfhdBaseOffset) {
		return errors.New("a fragment uses absolute file offsets, which DASH forbids")
	}
	f.Sequence, f.TrackID, f.Time = mfhd.SequenceNumber, tfhd.TrackID, tfdt.GetBaseMediaDecodeTime()
	defaults := mp4.TrunEntry{
		SampleDuration: pick(tfhd.CheckFlag(tfhdDuration), tfhd.DefaultSampleDuration, in.defaults.DefaultSampleDuration),
		SampleSize:     pick(tfhd.CheckFlag(tfhdSize), tfhd.DefaultSampleSize, in.defaults.DefaultSampleSize),
		SampleFlags:    pick(tfhd.CheckFlag(tfhdFlags), tfhd.DefaultSampleFlags, in.defaults.DefaultSampleFlags),
	}
	payloadStart := gap + int64(len(moof.Raw)+len(mdat.Raw)-len(mdat.Payload))
	var at, used int64 // position in mdat's payload, and how much of it samples have claimed
	for _, box := range boxes {
		switch box.Type {
		case "sbgp", "sgpd", "sdtp":
			f.groups = append(f.groups, box.Raw...)
		case "senc", "saiz":
			return errors.New("the fragment is encrypted")
		case "trun":
			trun, err := decodeRun(box, MaxSamples-len(f.Samples))
			if err != nil {
				return err
			}
			if trun.CheckFlag(trunDataOffset) {
				at = int64(trun.DataOffset) - payloadStart
			}
			for i := range trun.Entries {
				sample, size := sampleOf(trun, i, defaults)
				used += size
				if at < 0 || max(at+size, used) > int64(len(mdat.Payload)) {
					return errors.New("a sample lies outside its mdat box")
				}
				sample.Data = mdat.Payload[at : at+size]
				f.Samples, at = append(f.Samples, sample), at+size
			}
		}
	}
	return nil
}

// decodeRun checks the count first: entries can be empty, so a tiny box could claim billions.
func decodeRun(box Box, limit int) (*mp4.Trun, error) {
	if len(box.Payload) >= 8 && int64(binary.BigEndian.Uint32(box.Payload[4:])) > int64(limit) {
		return nil, fmt.Errorf("a fragment is over the limit of %d samples", MaxSamples)
	}
	var trun mp4.Trun
	err := decode(box, &trun)
	return &trun, err
}

func sampleOf(trun *mp4.Trun, i int, defaults mp4.TrunEntry) (s Sample, size int64) {
	entry := trun.Entries[i]
	s = Sample{
		Duration: pick(trun.CheckFlag(trunDuration), entry.SampleDuration, defaults.SampleDuration),
		Flags:    pick(trun.CheckFlag(trunFlags), entry.SampleFlags, defaults.SampleFlags),
		Offset:   int32(trun.GetSampleCompositionTimeOffset(i)),
	}
	if i == 0 && trun.CheckFlag(trunFirstFlags) {
		s.Flags = trun.FirstSampleFlags
	}
	return s, int64(pick(trun.CheckFlag(trunSize), entry.SampleSize, defaults.SampleSize))
}

func pick(present bool, value, fallback uint32) uint32 {
	if present {
		return value
	}
	return fallback
}
