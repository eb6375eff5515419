// Package conditions makes the origin slow or faulty in the way that a URL asks for.
package conditions

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"braid/media"
)

const (
	leastRate = 8 * media.Kbps
	maxDelay  = 30 * time.Second
)

// Conditions are what one URL prefix asks for. The zero value changes nothing.
type Conditions struct {
	Rate  media.Bitrate
	Delay time.Duration
	// Every segment whose number is a multiple of Every is answered with Status; with Once, a retry gets through.
	Every, Status int
	Once          bool
	Live          bool
}

// Parse reads a list such as "rate=2M,delay=80ms,error=5,status=404,once,live".
func Parse(list string) (c Conditions, err error) {
	for option := range strings.SplitSeq(list, ",") {
		key, value, _ := strings.Cut(option, "=")
		var want string
		switch {
		case option == "live":
			c.Live = true
		case option == "once":
			c.Once = true
		case key == "rate":
			if c.Rate, err = media.ParseBitrate(value); err != nil || c.Rate < leastRate {
				want = "a rate from 8k, such as rate=2M"
			}
		case key == "delay":
			if c.Delay, err = time.ParseDuration(value); err != nil || c.Delay < 0 || c.Delay > maxDelay {
				want = "a time up to 30s, such as delay=80ms"
			}
		case key == "error":
			if c.Every, err = strconv.Atoi(value); err != nil || c.Every < 1 {
				want = "a count, such as error=5 for every fifth segment"
			}
		case key == "status":
			if c.Status, err = strconv.Atoi(value); err != nil || c.Status < http.StatusBadRequest || c.Status > 599 {
				want = "a status from 400 to 599"
			}
		default:
			want = "one of rate=, delay=, error=, status=, once and live"
		}
		if want != "" {
			return c, fmt.Errorf("%q is not %s", option, want)
		}
	}
	if c.Every == 0 && (c.Once || c.Status != 0) {
		return c, errors.New("status= and once need error=N")
	}
	if c.Status == 0 {
		c.Status = http.StatusServiceUnavailable
	}
	return c, nil
}
