package multipath

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"time"
)

// A body yields the bytes of a transfer's pieces in order.
type body struct {
	tr *transfer
	// current is the piece being read, and tail the last bytes that were read, to check the next one's seam by.
	current *piece
	tail    []byte
	digest  digest
}

func newBody(tr *transfer) *body { return &body{tr: tr, digest: newDigest(tr.hints.SHA256)} }

func (b *body) Read(out []byte) (int, error) {
	if len(out) == 0 {
		return 0, nil
	}
	n, last, err := b.take(out)
	if errors.Is(err, ErrChanged) { // It may change as often again, so the caller's next try is not split.
		b.tr.t.mu.Lock()
		defer b.tr.t.mu.Unlock()
		remember(&b.tr.t.servers.whole, kindOf(b.tr.req.URL), time.Now().Add(wholeFor))
	}
	if err != nil {
		return 0, err
	}
	if err := b.digest.add(out[:n], last); err != nil {
		b.tr.t.mu.Lock()
		defer b.tr.t.mu.Unlock()
		b.tr.err = err
		return 0, err
	}
	if used := b.tr.hints.Used; used != nil {
		used(b.current.route.Name, int64(n))
	}
	return n, nil
}

// take waits for the next bytes, and reports whether they are the last.
func (b *body) take(out []byte) (n int, last bool, err error) {
	tr, job := b.tr, b.tr.job
	tr.t.mu.Lock()
	defer tr.t.mu.Unlock()
	for tr.err == nil {
		p := b.current
		if p == nil || p.Got <= job.Read {
			r := job.Next()
			if r == nil {
				tr.changed.Wait()
				continue
			}
			if p = r.Owner.(*piece); !b.joins(p) {
				b.reject(p)
				continue
			}
			b.current = p
		}
		n = copy(out, p.buffer[job.Read-p.from:p.Got-p.from])
		b.tail = append(b.tail, out[max(n-seamSize, 0):n]...)
		b.tail = b.tail[:copy(b.tail, b.tail[max(len(b.tail)-seamSize, 0):])]
		job.Read += int64(n)
		if last = job.Read == job.End; last {
			tr.finish(io.EOF)
		}
		if job.Read == p.Got {
			tr.releaseSpent()
			tr.t.plan()
		}
		return n, last, nil
	}
	return 0, false, tr.err
}

// joins reports whether what p holds of the bytes already read is the same.
func (b *body) joins(p *piece) bool {
	held := p.buffer[:b.tr.job.Read-p.from]
	n := min(len(held), len(b.tail))
	return bytes.Equal(held[len(held)-n:], b.tail[len(b.tail)-n:])
}

// reject drops a piece that does not join what has been read.
func (b *body) reject(p *piece) {
	tr := b.tr
	tr.job.Discard(p.Range)
	p.release()
	if p.source == b.current.source {
		tr.finish(ErrChanged)
	} else {
		// What the caller has read settles which version is being fetched.
		tr.primary = b.current.source
		tr.ruleOut(p.route, p.source, ErrChanged)
	}
	tr.t.plan()
}

func (b *body) Close() error {
	t := b.tr.t
	t.mu.Lock()
	defer t.mu.Unlock()
	b.tr.finish(errDone)
	t.plan()
	return nil
}

// A digest checks a body against the hash that the caller expects, if there is one.
type digest struct {
	want []byte
	hash hash.Hash
}

func newDigest(want []byte) digest {
	if want == nil {
		return digest{}
	}
	return digest{want, sha256.New()}
}

func (d digest) add(p []byte, last bool) error {
	if d.hash == nil {
		return nil
	}
	d.hash.Write(p)
	if last && !bytes.Equal(d.hash.Sum(nil), d.want) {
		return fmt.Errorf("%w, or is damaged: its SHA-256 is not the expected one", ErrChanged)
	}
	return nil
}
