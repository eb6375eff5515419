package multipath

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"braid/proxy/multipath/internal/sched"
)

// serverErrorTries is how often a path repeats a first request that got a 5xx or 429, before the caller sees that answer.
const serverErrorTries = 3

// A step is what to do with a response's body: hand it over to the caller, or
// skip some bytes and then read size. The zero step drops it.
type step struct {
	handOver   bool
	skip, size int64
}

// judge decides what a response to one piece means for the transfer.
func (tr *transfer) judge(p *piece, resp *http.Response) step {
	status, now := resp.StatusCode, time.Now()
	switch {
	case p.Done():
		return step{}
	case tr.err != nil:
		// The scheduler lets a short range drain, which keeps its connection.
		return step{size: min(max(resp.ContentLength, 0), p.End-p.from)}
	case (status == http.StatusBadRequest || status == http.StatusNotImplemented) && tr.resp == nil && !tr.whole && p.source == tr.req.URL:
		tr.finish(errUnsplittable) // It may be the Range header that the server rejects.
		return step{}
	case status == http.StatusTooManyRequests || status >= 500:
		return tr.judgeOverload(p, resp, now)
	case status == http.StatusRequestedRangeNotSatisfiable && !tr.whole:
		tr.judgeBeyondEnd(p)
		return step{}
	case status >= 300 && status != http.StatusNotModified:
		return tr.judgeRefusal(p, resp, now)
	case tr.whole && status == http.StatusPartialContent && encoded(resp) && tr.req.Header.Get("Accept-Encoding") == "":
		tr.finish(errEncodedRange)
		return step{}
	case tr.whole, status != http.StatusPartialContent && tr.resp == nil:
		return tr.handOver(p, resp)
	}
	return tr.judgeRange(p, resp, now)
}

func statusError(resp *http.Response) error {
	return fmt.Errorf("the server answered %d %s", resp.StatusCode, http.StatusText(resp.StatusCode))
}

func (tr *transfer) judgeOverload(p *piece, resp *http.Response, now time.Time) step {
	wait, asked := retryAfter(resp.Header, now)
	a := tr.attemptsOn(p.route)
	hopeless := now.Add(wait).Sub(tr.advanced) >= tr.t.options.Patience
	if tr.resp == nil && (hopeless && len(a.sources) <= 1 || !asked && a.failures >= serverErrorTries) {
		return tr.handOver(p, resp)
	}
	if hopeless {
		tr.ruleOut(p.route, p.source, fmt.Errorf("%w and asks for a pause of %v", statusError(resp), wait))
		return step{}
	}
	if asked {
		remember(&tr.t.servers.paused, p.source.Host, now.Add(wait))
	}
	tr.setBack(p.route, p.source, statusError(resp), now)
	return step{}
}

// judgeBeyondEnd handles a 416, which is usually the result of guessing an object's size.
func (tr *transfer) judgeBeyondEnd(p *piece) {
	switch {
	case tr.resp != nil && p.from < tr.total:
		tr.disagree(p)
	case tr.resp != nil:
	case p.from > tr.want.Start:
		tr.job.Resize(min(tr.job.End, p.from))
	default:
		// The object ends before the range, or the server refuses one that runs past its end.
		tr.finish(errUnsplittable)
	}
}

// judgeRefusal handles redirects and 4xx. The caller sees them only once no other source is left.
func (tr *transfer) judgeRefusal(p *piece, resp *http.Response, now time.Time) step {
	redirect := resp.StatusCode < 400 && p.source == tr.req.URL
	a := tr.attemptsOn(p.route)
	if tr.resp != nil || !redirect && (len(a.sources) > 1 || tr.othersMayServe(p)) {
		tr.ruleOut(p.route, p.source, statusError(resp))
		return step{}
	}
	// A token can be bound to one path's address. This path is not ruled out: if
	// the others turn out to be dead, it asks again and the caller gets its answer.
	if a.forbidden = resp.StatusCode == http.StatusForbidden; a.forbidden && slices.ContainsFunc(tr.t.routes, tr.mayBeAdmitted) {
		tr.dropShare(p.route)
		tr.setBack(p.route, p.source, statusError(resp), now)
		return step{}
	}
	return tr.handOver(p, resp)
}

// mayBeAdmitted reports whether a path works and has not been refused yet.
func (tr *transfer) mayBeAdmitted(r *route) bool {
	a := tr.attemptsOn(r)
	return r.state.Up() && len(a.sources) > 0 && !a.forbidden
}

// othersMayServe reports whether a working path has a source that this piece's path never had.
func (tr *transfer) othersMayServe(p *piece) bool {
	for _, r := range tr.t.routes {
		if sources := tr.attemptsOn(r).sources; r != p.route && r.Origin != nil && r.state.Up() && len(sources) > 1 {
			return true
		}
	}
	return false
}

func (tr *transfer) judgeRange(p *piece, resp *http.Response, now time.Time) step {
	span, total, ok := parseContentRange(resp.Header.Get("Content-Range"))
	if resp.StatusCode == http.StatusOK { // A cache may ignore Range on a miss.
		span, total, ok = sched.Span{End: resp.ContentLength}, resp.ContentLength, resp.ContentLength > 0
	}
	ok = ok && tr.want.Start < total && !encoded(resp) && (resp.ContentLength < 0 || resp.ContentLength == span.Len())
	v := versionOf(resp.Header)
	verifiable := v != version{} || tr.hints.SHA256 != nil
	switch {
	case tr.resp == nil && ok && !verifiable && span == (sched.Span{Start: tr.want.Start, End: min(tr.want.End, total)}):
		tr.describeWhole(resp, total)
		return tr.handOver(p, resp)
	case tr.resp == nil && (!ok || !verifiable) && p.source == tr.req.URL:
		remember(&tr.t.servers.whole, kindOf(tr.req.URL), now.Add(wholeFor))
		tr.finish(errUnsplittable)
		return step{}
	case !ok || !verifiable:
		tr.ruleOut(p.route, p.source, errors.New("the server's answer to a range request cannot be joined to the others"))
		return step{}
	case tr.resp == nil:
		tr.begin(p, resp, total)
	}
	if !tr.agrees(p, v, total) {
		tr.disagree(p)
		return step{}
	}
	if p.Len() > 0 && (span.Start > p.from || span.End <= p.Start) {
		tr.setBack(p.route, p.source, fmt.Errorf("the server sent bytes %s when asked from %d", formatSpan(span), p.from), now)
		return step{}
	}
	p.Shorten(span.End)
	if p.Len() == 0 {
		return step{}
	}
	return step{skip: p.from - span.Start, size: p.End - p.from}
}

// begin makes the caller's response out of the first range's.
func (tr *transfer) begin(p *piece, first *http.Response, total int64) {
	tr.total, tr.primary = total, p.source
	tr.job.Resize(min(tr.want.End, total))
	remember(&tr.t.servers.sizes, kindOf(tr.req.URL), total)
	resp := *first
	resp.Header, resp.Body, resp.Trailer, resp.TransferEncoding = first.Header.Clone(), newBody(tr), nil, nil
	tr.describeWhole(&resp, total)
	tr.resp = &resp
	tr.changed.Broadcast()
}

// describeWhole makes resp the answer to the caller's own request.
func (tr *transfer) describeWhole(resp *http.Response, total int64) {
	span := sched.Span{Start: tr.want.Start, End: min(tr.want.End, total)}
	resp.StatusCode, resp.ContentLength = http.StatusOK, span.Len()
	resp.Header.Set("Content-Length", strconv.FormatInt(span.Len(), 10))
	resp.Header.Set("Accept-Ranges", "bytes")
	resp.Header.Del("Content-Range")
	resp.Header.Del("Content-Digest")
	resp.Header.Del("Content-Md5")
	if tr.req.Header.Get("Range") != "" {
		resp.StatusCode = http.StatusPartialContent
		resp.Header.Set("Content-Range", fmt.Sprintf("bytes %s/%d", formatSpan(span), total))
	}
	resp.Status = fmt.Sprintf("%d %s", resp.StatusCode, http.StatusText(resp.StatusCode))
}

// handOver gives the caller the response as it is.
func (tr *transfer) handOver(p *piece, resp *http.Response) step {
	if !tr.t.affordWhole(p, resp) {
		tr.ruleOut(p.route, p.source, errBudget)
		return step{}
	}
	handed := *resp
	handed.Body = newStream(p, resp)
	tr.resp = &handed
	p.Finish(time.Now())
	tr.finish(errDone)
	return step{handOver: true}
}
