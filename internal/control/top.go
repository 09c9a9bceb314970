package control

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/phloem-router/phloem/internal/status"
)

// The defaults and bounds of a TopQuery.
const (
	TopInterval = time.Second
	TopLimit    = 20
	MaxTopLimit = 10_000

	minTopInterval, maxTopInterval = 100 * time.Millisecond, time.Hour
)

// A TopQuery asks for samples of the traffic.
type TopQuery struct {
	// VRF is empty for the default one.
	VRF      string
	Interval time.Duration
	// Limit is the most groups in a sample.
	Limit int
}

// ParseTopQuery takes "" for a default. An error starts with the name of the wrong value.
func ParseTopQuery(vrf, interval, limit string) (q TopQuery, err error) {
	q.VRF = vrf
	if q.Interval, err = time.ParseDuration(cmp.Or(interval, TopInterval.String())); err != nil || q.Interval < minTopInterval || q.Interval > maxTopInterval {
		return q, fmt.Errorf("interval %q is not a time from 100ms to 1h, such as 5s", interval)
	}
	if q.Limit, err = strconv.Atoi(cmp.Or(limit, strconv.Itoa(TopLimit))); err != nil || q.Limit < 1 || q.Limit > MaxTopLimit {
		return q, fmt.Errorf("limit %q is not a number of groups from 1 to %d", limit, MaxTopLimit)
	}
	return q, nil
}

// Top calls each with a sample after every interval, until one of the three parties stops. It gives
// up on a router whose sample is late by more than patience.
func Top(ctx context.Context, socket string, q TopQuery, patience time.Duration, each func(status.Top) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	wait := 2*q.Interval + patience // a change of data plane costs one sample
	late := time.AfterFunc(wait, func() { cancel(fmt.Errorf("the router on %s does not answer", socket)) })
	defer late.Stop()
	values := url.Values{"interval": {q.Interval.String()}, "limit": {strconv.Itoa(q.Limit)}}
	body, err := open(ctx, socket, http.MethodGet, inVRF(q.VRF, "top", values))
	if refused, ok := errors.AsType[refusal](err); ok && refused.code == http.StatusNotFound {
		return fmt.Errorf("the router on %s is too old for this; restart it", socket)
	} else if err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	defer func() { _ = body.Close() }()
	for samples := json.NewDecoder(body); err == nil; late.Reset(wait) {
		var top status.Top
		if samples.Decode(&top) != nil {
			return cmp.Or(context.Cause(ctx), fmt.Errorf("the router on %s has stopped", socket))
		}
		late.Stop()
		err = each(top)
	}
	return err
}

func (h Handlers) top(w http.ResponseWriter, r *http.Request) {
	q, err := ParseTopQuery(r.PathValue("vrf"), r.URL.Query().Get("interval"), r.URL.Query().Get("limit"))
	if err != nil {
		respond(w, http.StatusBadRequest, failure{err.Error()})
		return
	}
	begun := false
	w.Header().Set("Content-Type", "application/jsonl")
	err = h.Top(r.Context(), q, func(top status.Top) error {
		begun = true
		return errors.Join(json.NewEncoder(w).Encode(top), http.NewResponseController(w).Flush())
	})
	if !begun {
		conclude(w, nil, err)
	}
}
