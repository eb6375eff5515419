package origin

import (
	"cmp"
	"fmt"
	"net/http"
	"strconv"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"braid/origin/internal/wire"
)

// No label holds anything that a client chooses, so the number of series is fixed.
type metrics struct {
	handler  http.Handler
	inFlight prometheus.Gauge
	requests *prometheus.CounterVec
	// protocols is by major version, from 1.
	protocols [3]protocolMetrics
	// gate is that of the latest scrape's own connection.
	gate atomic.Pointer[wire.Gate]
}

// protocolMetrics holds series ready, because finding one by its labels costs more than counting.
type protocolMetrics struct {
	name           string
	whole, partial prometheus.Counter
	sent           prometheus.Counter
	waited         prometheus.Observer
}

func newMetrics() *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	add := promauto.With(prometheus.WrapRegistererWithPrefix("braid_origin_", registry))
	m := &metrics{
		handler:  promhttp.HandlerFor(registry, promhttp.HandlerOpts{}),
		inFlight: add.NewGauge(prometheus.GaugeOpts{Name: "requests_in_flight", Help: "Requests being served."}),
		requests: add.NewCounterVec(prometheus.CounterOpts{Name: "requests_total", Help: "Requests answered."}, []string{"protocol", "code"}),
	}
	sent := add.NewCounterVec(prometheus.CounterOpts{Name: "sent_bytes_total", Help: "Bytes of response bodies."}, []string{"protocol"})
	waited := add.NewHistogramVec(prometheus.HistogramOpts{
		Name: "first_byte_seconds", Help: "Time from a request to its response's header.", Buckets: prometheus.ExponentialBuckets(1e-4, 4, 9),
	}, []string{"protocol"})
	for i := range m.protocols {
		name := fmt.Sprint("h", i+1)
		m.protocols[i] = protocolMetrics{
			name, m.requests.WithLabelValues(name, "200"), m.requests.WithLabelValues(name, "206"), sent.WithLabelValues(name), waited.WithLabelValues(name),
		}
	}
	add.NewGaugeFunc(prometheus.GaugeOpts{Name: "connections", Help: "Open TCP and QUIC connections."},
		func() float64 { return float64(m.gate.Load().Open.Load()) })
	add.NewCounterFunc(prometheus.CounterOpts{Name: "connections_shed_total", Help: "Connections closed or refused for lack of room."},
		func() float64 { return float64(m.gate.Load().Shed.Load()) })
	add.NewCounterFunc(prometheus.CounterOpts{Name: "sendfile_bytes_total", Help: "Bytes that the kernel sent straight from a file."},
		func() float64 { return float64(m.gate.Load().Sendfile.Load()) })
	return m
}

func (m *metrics) record(w *response, r *http.Request) {
	p := &m.protocols[min(max(r.ProtoMajor, 1), len(m.protocols))-1]
	switch w.status {
	case 0, http.StatusOK:
		p.whole.Inc()
	case http.StatusPartialContent:
		p.partial.Inc()
	default:
		m.requests.WithLabelValues(p.name, strconv.Itoa(w.status)).Inc()
	}
	p.sent.Add(float64(w.sent))
	p.waited.Observe(w.waited.Seconds())
}

func (m *metrics) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	m.gate.Store(cmp.Or(wire.From(r.Context()).Gate(), &wire.Gate{}))
	m.handler.ServeHTTP(w, r)
}
