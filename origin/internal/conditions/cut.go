package conditions

import (
	"errors"
	"net/http"
)

// A Trap is the start of a segment, some bytes into a response.
type Trap struct{ After, Number int64 }

// Cut returns w, broken off at the first of the traps whose segment fails. That is
// how an error reaches a player that reads many segments in one request.
func Cut(w http.ResponseWriter, traps []Trap, fails func(number int64) bool) http.ResponseWriter {
	return &cut{ResponseWriter: w, traps: traps, fails: fails}
}

type cut struct {
	http.ResponseWriter
	traps []Trap
	fails func(int64) bool
	sent  int64
}

func (c *cut) Write(p []byte) (int, error) {
	for ; len(c.traps) > 0 && c.traps[0].After < c.sent+int64(len(p)); c.traps = c.traps[1:] {
		if trap := c.traps[0]; c.fails(trap.Number) {
			n, _ := c.ResponseWriter.Write(p[:max(trap.After-c.sent, 0)])
			return n, errors.New("cut off on purpose")
		}
	}
	c.sent += int64(len(p))
	return c.ResponseWriter.Write(p)
}
