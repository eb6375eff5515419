package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"braid/internal/browsertest"
	"braid/internal/mediatest"
)

// start runs a braid server until the test ends, and returns the first match of pattern in what it prints.
func start(t *testing.T, env []string, pattern string, args ...string) string {
	t.Helper()
	cmd := exec.Command("braid", args...)
	cmd.Env, cmd.Stderr = append(os.Environ(), env...), t.Output()
	stdout, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Signal(os.Interrupt)
		if err := cmd.Wait(); err != nil {
			t.Errorf("braid %s did not stop cleanly: %v", args[0], err)
		}
	})
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		if match := regexp.MustCompile(pattern).FindString(lines.Text()); match != "" {
			return match
		}
	}
	t.Fatalf("braid %s never printed %s", args[0], pattern)
	return ""
}

func bytesByPath(t *testing.T, manifestURL string) (sizes []int64) {
	resp, err := http.Get(strings.Replace(manifestURL, "manifest.mpd", "_braid/api/status", 1))
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	var status struct{ Paths []struct{ Bytes int64 } }
	if err := json.NewDecoder(resp.Body).Decode(&status); err != nil {
		t.Fatal(err)
	}
	for _, path := range status.Paths {
		sizes = append(sizes, path.Bytes)
	}
	return sizes
}

func TestPackagedVideoPlaysExactlyOverTwoLinks(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "show")
	mediatest.Run(t, "braid", "package", mediatest.Clip(t, "20"), "-o", dir, "--ladder", "90p:150k,144p:400k,180p:900k", "--preset", "superfast")
	var rungs [][]string
	for i := range 3 {
		rungs = append(rungs, mediatest.Frames(t, filepath.Join(dir, fmt.Sprintf("v%d.mp4", i))))
	}
	if len(rungs[0]) != 500 {
		t.Fatalf("%d of 500 frames were packaged", len(rungs[0]))
	}
	config := t.TempDir()
	upstream := start(t, []string{"XDG_CONFIG_HOME=" + config, "HOME=" + config}, `https://\S+`,
		"origin", dir, "--listen", "127.0.0.1:0", "--tls-listen", "127.0.0.1:0")
	trust, _ := filepath.Glob(filepath.Join(config, "braid", "*.crt"))
	trustOnMac, _ := filepath.Glob(filepath.Join(config, "*", "*", "braid", "*.crt"))

	for _, proto := range []string{"h1", "h2", "h3", "auto"} {
		t.Run(proto, func(t *testing.T) {
			url := start(t, nil, `http://\S+mpd`, "proxy", upstream+"manifest.mpd", "--listen", "127.0.0.1:0",
				"--ca", append(trust, trustOnMac...)[0], "--proto", proto, "--path", "127.0.0.1,name=a", "--path", "127.0.0.1,name=b")
			if used := mediatest.CheckExact(t, mediatest.Frames(t, url), rungs); used < 2 {
				t.Error("the rung never changed")
			}
			if sizes := bytesByPath(t, url); slices.Min(sizes) == 0 {
				t.Errorf("the paths carried %v bytes", sizes)
			}
			if !slices.Equal(mediatest.Sound(t, url), mediatest.Sound(t, filepath.Join(dir, "a0.m4a"))) {
				t.Error("the sound differs")
			}
			mediatest.CheckExact(t, mediatest.Frames(t, url+"?policy=player"), rungs[:1])
		})
	}
}

func TestChromiumPlaysTheDemoAcrossARungChange(t *testing.T) {
	if _, err := os.Stat(mediatest.Root("web", "static", "vendor")); err != nil {
		mediatest.Unavailable(t, "the build has no dash.js; 'make test' fetches it")
	}
	page := browsertest.Open(t, start(t, []string{"PATH="}, `http://[\d.:]+/`, "demo", "--listen", "127.0.0.1:0"))
	page.WaitFor(`document.querySelector("video")`)
	browsertest.Eval[bool](page, `
		window.video = document.querySelector("video");
		window.heights = new Set();
		window.failed = false;
		video.addEventListener("error", () => failed = true);
		setInterval(() => video.videoHeight && heights.add(video.videoHeight), 50), true`)
	page.WaitFor(`failed || video.currentTime > 7 && heights.size > 1`)
	page.Screenshot("demo")

	if problem := browsertest.Eval[string](page, `(failed ? "media error" : "") + document.querySelector("#problem").textContent`); problem != "" {
		t.Fatal(problem)
	}
	if !browsertest.Eval[bool](page, `video.webkitAudioDecodedByteCount > 0 && video.duration === 300`) {
		t.Error("there is no sound, or the video is not five minutes long")
	}
	if links := browsertest.Eval[string](page, `document.querySelector("#links").innerText`); !regexp.MustCompile(
		`(?s)wifi\s+[1-9][\d.]* .bit/s.*cellular\s+[1-9][\d.]* .bit/s`).MatchString(links) {
		t.Errorf("the links show %q", links)
	}

	// The seek lands just before a point where the sample repeats.
	browsertest.Eval[float64](page, `video.currentTime = 206`)
	page.WaitFor(`failed || video.currentTime > 209.5`)
	if browsertest.Eval[bool](page, "failed") {
		t.Error("a media error followed the seek")
	}
}
