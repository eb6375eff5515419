package origin_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"braid/origin"
)

type playbacks struct {
	Playbacks []struct {
		ID    string
		Paths []struct {
			Name, Protocol  string
			Bytes, Requests int
			RTT             float64 `json:"rtt_ms"`
		}
	}
}

func TestAPlaybacksPathsAreJoined(t *testing.T) {
	o, _ := newOrigin(t)
	s := serve(t, o, origin.Listeners{})
	s.ways[0].get("/show/v0.mp4")
	var got playbacks
	for i, step := range []struct{ way, id, path, span string }{{"2", "a", "wifi", "0-3"}, {"3", "a", "phone%201", "4-9"}, {"2", "a", "wifi", "0-0"}, {"2", "b", "wifi", "0-1"}} {
		s.ways[step.way[0]-'0'].get("/show/v0.mp4", "Braid-Playback", step.id, "Braid-Path", step.path, "Range", "bytes="+step.span)
		eventually(t, "it is listed", func() bool {
			_, text := s.ways[0].get("/_braid/api/playbacks")
			got = decode[playbacks](text)
			requests := 0
			for _, p := range got.Playbacks {
				for _, path := range p.Paths {
					requests += path.Requests
				}
			}
			return requests == i+1
		})
	}
	if quic := got.Playbacks[0].Paths[1]; quic.RTT <= 0 {
		t.Errorf("the RTT is %v", quic.RTT)
	}
	var lines []string
	for _, p := range got.Playbacks {
		for _, path := range p.Paths {
			lines = append(lines, fmt.Sprint(p.ID, " ", path.Name, " ", path.Protocol, " ", path.Bytes))
		}
	}
	if want := "a wifi HTTP/2.0 5, a phone 1 HTTP/3.0 6, b wifi HTTP/2.0 2"; strings.Join(lines, ", ") != want {
		t.Errorf("got %v, want %s", lines, want)
	}
}

func TestPlaybacksAreForLoopbackOrTheToken(t *testing.T) {
	for _, c := range []struct {
		token, client, host, header, value string
		status                             int
	}{
		{"", "127.0.0.1:1", "localhost:8000", "X", "", 200},
		{"", "[::1]:1", "[::1]:8000", "X", "", 200},
		{"", "192.0.2.1:1", "localhost", "X", "", 403},
		{"", "192.0.2.1:1", "localhost", "Authorization", "Bearer ", 403},
		{"", "127.0.0.1:1", "rebound.example", "X", "", 403},
		{"", "127.0.0.1:1", "localhost", "X-Forwarded-For", "127.0.0.1", 403},
		{"", "127.0.0.1:1", "localhost", "Origin", "http://other.example", 403},
		{"key", "192.0.2.1:1", "origin.example", "Authorization", "Bearer key", 200},
		{"key", "192.0.2.1:1", "origin.example", "Authorization", "Bearer keys", 401},
	} {
		r, w := httptest.NewRequest(http.MethodGet, "/_braid/api/playbacks", nil), httptest.NewRecorder()
		r.RemoteAddr, r.Host = c.client, c.host
		r.Header.Set(c.header, c.value)
		if open(t, origin.Options{Dir: sample, Token: c.token}).ServeHTTP(w, r); w.Code != c.status || w.Header().Get("Access-Control-Allow-Origin") != "" {
			t.Errorf("%+v: got %d %v", c, w.Code, w.Header())
		}
	}
}
