package wire

import (
	"bufio"
	"context"
	"errors"
	"log"
	"os"
	"path/filepath"
	"sync"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/qlogwriter"
)

// A Qlog writes one trace for each QUIC connection into a folder.
type Qlog struct {
	Dir      string
	ErrorLog *log.Logger
	writing  sync.WaitGroup
}

// Trace is a quic.Config's Tracer.
func (q *Qlog) Trace(_ context.Context, isClient bool, id quic.ConnectionID) qlogwriter.Trace {
	f, err := os.Create(filepath.Join(q.Dir, id.String()+"_server.sqlog"))
	if err != nil {
		q.ErrorLog.Printf("a connection has no qlog: %v", err)
		return nil
	}
	q.writing.Add(1)
	trace := qlogwriter.NewConnectionFileSeq(&traceFile{bufio.NewWriter(f), f, q.writing.Done}, isClient, id)
	q.writing.Go(trace.Run)
	return trace
}

// Wait returns when the traces of all closed connections are on disk.
func (q *Qlog) Wait() { q.writing.Wait() }

type traceFile struct {
	*bufio.Writer
	file *os.File
	done func()
}

func (t *traceFile) Close() error {
	defer t.done()
	return errors.Join(t.Flush(), t.file.Close())
}
