package media

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	sidecarVersion = 1
	sidecarMetric  = "ssim-y"
	// sidecarScheme names the SupplementalProperty whose value is the sidecar's URL.
	sidecarScheme = "urn:braid:quality:1"
)

// A Sidecar is the content of quality.json: the true size, hash and quality of every video segment.
type Sidecar struct {
	Version int    `json:"version"`
	Metric  string `json:"metric"`
	// Representations lists the video rungs, lowest first.
	Representations []SidecarRung `json:"representations"`
}

// A SidecarRung describes one video Representation.
type SidecarRung struct {
	ID        string           `json:"id"`
	Width     int              `json:"width"`
	Height    int              `json:"height"`
	Bandwidth Bitrate          `json:"bandwidth"`
	Segments  []SidecarSegment `json:"segments"`
}

// A SidecarSegment describes one segment. Start and Duration are in seconds.
type SidecarSegment struct {
	URL      string  `json:"url"`
	Offset   int64   `json:"offset"`
	Size     int64   `json:"size"`
	Start    float64 `json:"start"`
	Duration float64 `json:"duration"`
	// SSIM is the mean luma SSIM against the source, at the top rung's size.
	SSIM   float64 `json:"ssim"`
	SHA256 string  `json:"sha256"`
}

// NewSidecar returns an empty sidecar of the current format.
func NewSidecar() *Sidecar {
	return &Sidecar{Version: sidecarVersion, Metric: sidecarMetric, Representations: []SidecarRung{}}
}

// ParseSidecar reads quality.json.
func ParseSidecar(data []byte) (*Sidecar, error) {
	var s Sidecar
	text, err := io.ReadAll(transform.NewReader(bytes.NewReader(data), unicode.BOMOverride(transform.Nop)))
	if err == nil {
		err = json.Unmarshal(text, &s)
	}
	if err != nil {
		return nil, fmt.Errorf("not a quality sidecar: %w", err)
	}
	if s.Version != sidecarVersion {
		return nil, fmt.Errorf("the quality sidecar has format version %d; this Braid reads version %d", s.Version, sidecarVersion)
	}
	for _, rung := range s.Representations {
		if len(rung.Segments) == 0 {
			return nil, fmt.Errorf("the quality sidecar lists no segments of %q", rung.ID)
		}
		for i, segment := range rung.Segments {
			if (segment.SSIM == 0) != (s.Representations[0].Segments[0].SSIM == 0) {
				return nil, fmt.Errorf("the quality sidecar has SSIM for some segments only; see segment %d of %q", i+1, rung.ID)
			}
			if segment.Size <= 0 || segment.Offset < 0 || segment.Duration <= 0 {
				return nil, fmt.Errorf("the quality sidecar gives segment %d of %q no size or no duration", i+1, rung.ID)
			}
			if hash, err := hex.DecodeString(segment.SHA256); err != nil || len(hash) != 0 && len(hash) != sha256.Size {
				return nil, fmt.Errorf("the quality sidecar gives segment %d of %q a hash that is not 64 hexadecimal digits", i+1, rung.ID)
			}
		}
	}
	return &s, nil
}
