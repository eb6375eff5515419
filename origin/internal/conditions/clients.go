package conditions

import (
	"context"
	"net/http"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"
)

const (
	maxRemembered = 1 << 14
	// A limited response is sent in bursts of this much time, but of at least one packet.
	burstTime  = 10 * time.Millisecond
	leastBurst = 1400
	// retryWindow is how long after a failure under Once the same segment is served.
	retryWindow = 30 * time.Second
)

// Clients holds what the conditions remember. It is safe for concurrent use.
type Clients struct {
	links  *lru.Cache[link, *rate.Limiter]
	failed *lru.Cache[failure, time.Time]
}

// A link is one address under one set of conditions. All its connections share the rate.
type link struct {
	address string
	Conditions
}

type failure struct {
	link
	file   string
	number int64
}

// NewClients returns an empty memory.
func NewClients() *Clients {
	links, _ := lru.New[link, *rate.Limiter](maxRemembered)
	failed, _ := lru.New[failure, time.Time](maxRemembered)
	return &Clients{links, failed}
}

// Fails reports whether this request for a segment, numbered from 1, is to fail.
func (m *Clients) Fails(c Conditions, address, file string, number int64) bool {
	if c.Every == 0 || number == 0 || number%int64(c.Every) != 0 {
		return false
	}
	key := failure{link{address, c}, file, number}
	if at, ok := m.failed.Get(key); ok && c.Once && time.Since(at) < retryWindow {
		return false
	}
	m.failed.Add(key, time.Now())
	return true
}

// Limit returns w, slowed to the rate if there is one.
func (m *Clients) Limit(ctx context.Context, c Conditions, address string, w http.ResponseWriter) http.ResponseWriter {
	if c.Rate == 0 {
		return w
	}
	key := link{address, c}
	// The bucket holds two bursts, so that time lost to oversleeping is made up.
	burst := int(max(c.Rate.Bytes(burstTime), leastBurst))
	limiter := rate.NewLimiter(rate.Limit(c.Rate)/8, 2*burst)
	if known, ok, _ := m.links.PeekOrAdd(key, limiter); ok {
		limiter = known
	}
	return &limited{w, ctx, limiter, burst}
}

type limited struct {
	http.ResponseWriter
	ctx     context.Context
	limiter *rate.Limiter
	burst   int
}

func (l *limited) Write(p []byte) (n int, err error) {
	for n < len(p) && err == nil {
		size := min(len(p)-n, l.burst)
		if err := l.limiter.WaitN(l.ctx, size); err != nil {
			return n, err
		}
		if size, err = l.ResponseWriter.Write(p[n : n+size]); err == nil {
			err = http.NewResponseController(l.ResponseWriter).Flush()
		}
		n += size
	}
	return n, err
}
