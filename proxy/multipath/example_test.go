package multipath_test

import (
	"bytes"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"time"

	"braid/proxy/multipath"
)

func Example() {
	video := make([]byte, 8<<20)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("ETag", `"v1"`)
		http.ServeContent(w, r, "video.mp4", time.Time{}, bytes.NewReader(video))
	}))
	defer server.Close()

	// On a laptop these would be {Interface: "wlan0"} and {Interface: "usb0", Metered: true}.
	transport, err := multipath.New(multipath.Options{Paths: []multipath.Path{{Name: "first"}, {Name: "second"}}})
	if err != nil {
		log.Print(err)
		return
	}
	defer transport.Close()

	client := &http.Client{Transport: transport}
	resp, err := client.Get(server.URL + "/video.mp4")
	if err != nil {
		log.Print(err)
		return
	}
	defer resp.Body.Close()
	size, err := io.Copy(io.Discard, resp.Body)
	fmt.Println(resp.Status, size, err)
	for _, path := range transport.Stats() {
		fmt.Println(path.Name, "helped:", path.Bytes > 0)
	}
	// Output:
	// 200 OK 8388608 <nil>
	// first helped: true
	// second helped: true
}
