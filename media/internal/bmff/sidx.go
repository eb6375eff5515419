package bmff

import (
	"errors"
	"fmt"
	"math"

	mp4 "github.com/abema/go-mp4"
)

// An Index is the content of a sidx box.
type Index struct {
	Timescale  uint32
	Start      uint64 // presentation time of the first reference
	References []Reference
}

// A Reference locates one subsegment, or a further sidx if Nested.
type Reference struct {
	Offset, Size int64
	Duration     uint32
	Nested       bool
}

// ParseIndex reads the first sidx in data, which was read from offset in its file.
func ParseIndex(data []byte, offset int64) (*Index, error) {
	for len(data) > 0 {
		box, rest, err := Cut(data)
		if err != nil {
			return nil, fmt.Errorf("segment index: %w", err)
		}
		data, offset = rest, offset+int64(len(box.Raw))
		if box.Type != "sidx" {
			continue
		}
		var sidx mp4.Sidx
		if err := decode(box, &sidx); err != nil {
			return nil, err
		}
		if sidx.Timescale == 0 || sidx.GetFirstOffset() > math.MaxInt64/2 {
			return nil, errors.New("the sidx box has no timescale or an impossible offset")
		}
		index := &Index{Timescale: sidx.Timescale, Start: sidx.GetEarliestPresentationTime()}
		offset += int64(sidx.GetFirstOffset())
		for _, ref := range sidx.References {
			size := int64(ref.ReferencedSize)
			index.References = append(index.References, Reference{offset, size, ref.SubsegmentDuration, ref.ReferenceType})
			offset += size
		}
		return index, nil
	}
	return nil, errors.New("the index range holds no sidx box")
}

// Encode returns a sidx for subsegments that follow it directly and each start with a sync sample.
func (x *Index) Encode(trackID uint32) ([]byte, error) {
	if len(x.References) > math.MaxUint16 {
		return nil, fmt.Errorf("%d segments are more than one sidx box holds (%d); use longer segments", len(x.References), math.MaxUint16)
	}
	sidx := &mp4.Sidx{
		FullBox: mp4.FullBox{Version: 1}, ReferenceID: trackID, Timescale: x.Timescale,
		EarliestPresentationTimeV1: x.Start, ReferenceCount: uint16(len(x.References)),
	}
	for _, ref := range x.References {
		sidx.References = append(sidx.References, mp4.SidxReference{
			ReferencedSize: uint32(ref.Size), SubsegmentDuration: ref.Duration, StartsWithSAP: true, SAPType: 1,
		})
	}
	return encode(sidx), nil
}
