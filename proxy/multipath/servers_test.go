package multipath_test

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"braid/proxy/multipath"
)

const lastModified = "Mon, 02 Jan 2006 15:04:05 GMT"

func rangeOf(r *http.Request) (first, last int) {
	_, _ = fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &first, &last)
	return first, last
}

func withRange(h http.HandlerFunc, change func(first, last int) string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		r = r.Clone(r.Context())
		r.Header.Set("Range", change(rangeOf(r)))
		h(w, r)
	}
}

func TestResponsesAreThoseOfAnOrdinaryTransport(t *testing.T) {
	data := noise(300e3, 1)
	for _, c := range []struct {
		size         int
		headers      []string
		status       int
		want         []byte
		contentRange string
	}{
		{0, nil, 200, nil, ""},
		{1, nil, 200, data[:1], ""},
		{65536, nil, 200, data[:65536], ""},
		{65537, nil, 200, data[:65537], ""},
		{300e3, []string{"Range", "bytes=1000-"}, 206, data[1000:], "bytes 1000-299999/300000"},
		{300e3, []string{"Range", "bytes=5-999999"}, 206, data[5:], "bytes 5-299999/300000"},
		{300e3, []string{"Range", "bytes=-10"}, 206, data[299990:], "bytes 299990-299999/300000"},
		{300e3, []string{"Range", "bytes=300000-900000"}, 416, nil, "bytes */300000"},
		{300e3, []string{"If-None-Match", `"1"`}, 304, nil, ""},
		{300e3, []string{"Range", "bytes=5-9", "If-Range", `"0"`}, 200, data, ""},
	} {
		for _, guess := range []int64{0, 5e6} {
			run(t, even, serving(data[:c.size]), func(r *rig) {
				got := r.fetch(multipath.Hints{Size: guess}, c.headers...)
				if got.err != nil || got.resp.StatusCode != c.status || got.resp.Header.Get("Content-Range") != c.contentRange {
					r.Fatalf("%d bytes, %v: got %+v, %v", c.size, c.headers, got.resp, got.err)
				}
				if c.status < 300 && (!bytes.Equal(got.data, c.want) || got.resp.ContentLength != int64(len(c.want))) {
					r.Errorf("%d bytes, %v: the body differs", c.size, c.headers)
				}
			})
		}
	}
}

func TestErrorsAndRedirectsReachTheCaller(t *testing.T) {
	for _, status := range []int{302, 403, 404, 500} {
		run(t, even, func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "no", status) }, func(r *rig) {
			if got := r.fetch(multipath.Hints{Size: 5e6}); got.err != nil || got.resp.StatusCode != status || string(got.data) != "no\n" {
				r.Errorf("%d: got %+v", status, got)
			}
		})
	}
}

func TestQuirkyServers(t *testing.T) {
	data := noise(1e6, 1)
	var zipped bytes.Buffer
	z := gzip.NewWriter(&zipped)
	_, _ = z.Write(data)
	_ = z.Close()
	var misses atomic.Int64
	for _, c := range []struct {
		name   string
		server http.HandlerFunc
		split  bool
	}{
		{"ignores Range", withRange(serving(data), func(int, int) string { return "" }), false},
		{"ignores Range now and then", withRange(serving(data), func(a, b int) string {
			if misses.Add(1)%4 == 0 {
				return ""
			}
			return fmt.Sprintf("bytes=%d-%d", a, b)
		}), true},
		{"answers short", withRange(serving(data), func(a, b int) string { return fmt.Sprintf("bytes=%d-%d", a, min(b, a+9999)) }), true},
		{"answers whole blocks", withRange(serving(data), func(a, b int) string { return fmt.Sprintf("bytes=%d-%d", a&^4095, b|4095) }), true},
		{"compresses", serving(zipped.Bytes(), "Etag", `"1"`, "Content-Encoding", "gzip"), false},
		{"weak ETag", serving(data, "Etag", `W/"1"`), true},
		{"only Last-Modified", serving(data, "Last-Modified", lastModified), true},
		{"no validator", serving(data, "Server", "plain"), false},
	} {
		t.Run(c.name, func(t *testing.T) {
			run(t, even, c.server, func(r *rig) {
				r.expect(data)
				if split := min(r.carried(0), r.carried(1)) > 100e3; split != c.split {
					r.Errorf("the paths carried %d and %d bytes", r.carried(0), r.carried(1))
				}
			})
		})
	}
}

func TestAWrongRangeIsNeverUsed(t *testing.T) {
	data := noise(1e6, 1)
	run(t, even, withRange(serving(data), func(a, b int) string { return fmt.Sprintf("bytes=%d-%d", a+min(a, 100), b) }), func(r *rig) {
		if got := r.fetch(multipath.Hints{}); got.err == nil || !bytes.HasPrefix(data, got.data) {
			r.Errorf("got %d bytes and %v", len(got.data), got.err)
		}
	})
}

func TestTwoVersionsAreNeverJoined(t *testing.T) {
	before, after := noise(2e6, 1), noise(2e6, 2)
	oneByte := bytes.Clone(before)
	oneByte[1_900_001]++
	hash := sha256.Sum256(before)
	for name, c := range map[string]struct {
		before, after http.HandlerFunc
		hash          []byte
	}{
		"ETag":              {serving(before), serving(oneByte, "Etag", `"2"`), nil},
		"length":            {serving(before), serving(append(oneByte, 0)), nil},
		"shrunk":            {serving(before), serving(before[:1000]), nil},
		"date":              {serving(before, "Last-Modified", lastModified), serving(oneByte, "Last-Modified", "Tue, 03 Jan 2006 15:04:05 GMT"), nil},
		"within one second": {serving(before, "Last-Modified", lastModified), serving(after, "Last-Modified", lastModified), nil},
		"same weak ETag":    {serving(before, "Etag", `W/"1"`), serving(after, "Etag", `W/"1"`), nil},
		"hash":              {serving(before), serving(oneByte), hash[:]},
	} {
		t.Run(name, func(t *testing.T) {
			var changed atomic.Bool
			run(t, even, func(w http.ResponseWriter, r *http.Request) {
				map[bool]http.HandlerFunc{false: c.before, true: c.after}[changed.Load()](w, r)
			}, func(r *rig) {
				time.AfterFunc(150*ms, func() { changed.Store(true) })
				got := r.fetch(multipath.Hints{SHA256: c.hash})
				if !errors.Is(got.err, multipath.ErrChanged) || len(got.data) == len(before) || c.hash == nil && !bytes.HasPrefix(before, got.data) {
					r.Errorf("got %d bytes and %v", len(got.data), got.err)
				}
			})
		})
	}
}

func TestMirrors(t *testing.T) {
	data := noise(2e6, 1)
	mirror, _ := url.Parse("http://mirror.test/copy")
	for _, c := range []struct {
		name   string
		mirror http.HandlerFunc
		used   bool
	}{
		{"with its own ETag", serving(data, "Etag", `"other"`), true},
		{"stale, of the same length", serving(noise(2e6, 2), "Etag", `"other"`), false},
		{"stale, of another length", serving(noise(3e6, 2)), false},
		{"without the file", http.NotFound, false},
		{"broken", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }, false},
		{"hung", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			var mirrored atomic.Int64
			run(t, even, func(w http.ResponseWriter, r *http.Request) {
				if r.Host != "mirror.test" {
					serving(data)(w, r)
					return
				}
				if r.URL.Path != "/copy/file" || r.Header.Get("Authorization")+r.Header.Get("X-Key") != "" {
					t.Errorf("the mirror got %s with %v", r.URL, r.Header)
				}
				first, last := rangeOf(r)
				mirrored.Add(int64(last - first))
				c.mirror(w, r)
			}, func(r *rig) {
				r.expect(data, "Authorization", "secret", "X-Key", "secret")
				if c.used && mirrored.Load() < 500e3 || mirrored.Load() == 0 {
					r.Errorf("the mirror was asked for %d bytes", mirrored.Load())
				}
			}, func(o *multipath.Options) { o.Paths[1].Origin = mirror })
		})
	}
}

func TestAHintedMirrorStandsInForADeadServer(t *testing.T) {
	data := noise(500e3, 1)
	mirror, _ := url.Parse("http://mirror.test/file")
	for _, dead := range []http.HandlerFunc{
		http.NotFound,
		func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) },
		func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
	} {
		run(t, even[:1], func(w http.ResponseWriter, r *http.Request) {
			map[string]http.HandlerFunc{"origin.test": dead, "mirror.test": serving(data)}[r.Host](w, r)
		}, func(r *rig) { r.exact(data, r.fetch(multipath.Hints{Mirrors: []*url.URL{mirror}})) })
	}
}

func TestRetryAfterIsObeyed(t *testing.T) {
	data := noise(2e6, 1)
	for _, status := range []int{429, 503} {
		for _, refused := range []int64{1, 4} {
			var count, refusedAt atomic.Int64
			run(t, even, func(w http.ResponseWriter, r *http.Request) {
				// Requests that were on their way when the refusal left are not at fault.
				if since := time.Since(time.Unix(0, refusedAt.Load())); since > 300*ms && since < 3*time.Second {
					t.Errorf("%d: a request came %v after the refusal", status, since)
				}
				if count.Add(1) != refused {
					serving(data)(w, r)
					return
				}
				refusedAt.Store(time.Now().UnixNano())
				w.Header().Set("Retry-After", "3")
				w.WriteHeader(status)
			}, func(r *rig) { r.expect(data) })
		}
	}
	run(t, even, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "3600")
		w.WriteHeader(http.StatusServiceUnavailable)
	}, func(r *rig) {
		if got := r.fetch(multipath.Hints{}); got.err != nil || got.resp.StatusCode != http.StatusServiceUnavailable || got.took > time.Second {
			r.Errorf("a long pause: got %+v", got)
		}
	})
}

func TestAnUnsplittableObjectSurvivesItsPathOnlyIfUnchanged(t *testing.T) {
	for _, seed := range []byte{1, 2} {
		data, again := noise(2e6, 1), noise(2e6, seed)
		var count atomic.Int64
		run(t, even, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Length", "2000000")
			_, _ = w.Write(map[bool][]byte{true: data, false: again}[count.Add(1) == 1])
		}, func(r *rig) {
			time.AfterFunc(300*ms, func() { r.links[0].SetRate(0) })
			if got := r.fetch(multipath.Hints{}); seed == 1 {
				r.exact(data, got)
			} else if !errors.Is(got.err, multipath.ErrChanged) {
				r.Errorf("got %v", got.err)
			}
		})
	}
}

func TestAPostIsSentOnce(t *testing.T) {
	run(t, even, func(w http.ResponseWriter, _ *http.Request) {
		time.Sleep(5 * time.Second)
		w.WriteHeader(http.StatusServiceUnavailable)
	}, func(r *rig) {
		resp, err := (&http.Client{Transport: r}).Post(file, "text/plain", strings.NewReader("once"))
		if err != nil || resp.Body.Close() != nil || r.count() != 1 {
			r.Errorf("%d requests, %v", r.count(), err)
		}
	})
}
