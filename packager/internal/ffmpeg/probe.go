package ffmpeg

import (
	"context"
	"encoding/json"
	"io"
	"math/big"
	"strconv"
	"strings"
	"time"
)

// A Report is what ffprobe says of a file.
type Report struct {
	Streams []Stream `json:"streams"`
	Format  struct {
		Name     string  `json:"format_name"`
		Duration Seconds `json:"duration"`
	} `json:"format"`
}

// A Stream is one track of a file.
type Stream struct {
	Index        int     `json:"index"`
	Type         string  `json:"codec_type"`
	Codec        string  `json:"codec_name"`
	Width        int     `json:"width"`
	Height       int     `json:"height"`
	SampleAspect Ratio   `json:"sample_aspect_ratio"`
	BaseRate     Ratio   `json:"r_frame_rate"`
	AverageRate  Ratio   `json:"avg_frame_rate"`
	FieldOrder   string  `json:"field_order"`
	Channels     int     `json:"channels"`
	Transfer     string  `json:"color_transfer"`
	Duration     Seconds `json:"duration"`
	Disposition  struct {
		AttachedPicture int `json:"attached_pic"`
	} `json:"disposition"`
	Tags struct {
		Language string `json:"language"`
	} `json:"tags"`
	SideData []struct {
		Rotation float64 `json:"rotation"`
	} `json:"side_data_list"`
}

// Probe describes the file at path.
func Probe(ctx context.Context, path string) (*Report, error) {
	var report Report
	err := run(ctx, "ffprobe", []string{"-of", "json", "-show_format", "-show_streams", File(path)}, nil, func(r io.Reader) error {
		return json.NewDecoder(r).Decode(&report)
	})
	return &report, err
}

// Seconds is a duration that is zero where ffprobe does not know it.
type Seconds time.Duration

// UnmarshalText reads a decimal number of seconds.
func (s *Seconds) UnmarshalText(text []byte) error {
	value, _ := strconv.ParseFloat(string(text), 64)
	*s = Seconds(value * float64(time.Second))
	return nil
}

// A Ratio is a fraction that is 0/0 where ffprobe does not know it.
type Ratio struct{ Num, Den int64 }

// UnmarshalText reads "30000/1001" or "16:9".
func (r *Ratio) UnmarshalText(text []byte) error {
	if value, ok := new(big.Rat).SetString(strings.ReplaceAll(string(text), ":", "/")); ok && value.Sign() > 0 {
		*r = Ratio{value.Num().Int64(), value.Denom().Int64()}
	}
	return nil
}

// Float is the ratio's value, or zero.
func (r Ratio) Float() float64 {
	if r.Den == 0 {
		return 0
	}
	return float64(r.Num) / float64(r.Den)
}

func (r Ratio) String() string {
	return strconv.FormatInt(r.Num, 10) + "/" + strconv.FormatInt(r.Den, 10)
}
