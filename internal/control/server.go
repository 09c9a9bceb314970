package control

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/pprof"
	"net/netip"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/status"
)

// Handlers are the router as the API sees it. The name of a VRF is empty for the default one.
type Handlers struct {
	Answer  func(context.Context, Query) (status.Report, error)
	Explain func(ctx context.Context, vrf string, group, source netip.Addr) (status.Explanation, error)
	// Reload returns the name of the file that it has read.
	Reload func(context.Context) (string, error)
	// Subscribe delivers events until the context ends.
	Subscribe func(ctx context.Context, vrf string) (<-chan status.Event, error)
	Debug     *atomic.Bool
	Clear     func(context.Context, Clearing) error
	// Log returns the latest lines.
	Log func() []byte
	// Top calls each after every interval, until that fails or the context ends.
	Top func(ctx context.Context, q TopQuery, each func(status.Top) error) error
}

// NotFound is the error of a handler that lacks the VRF, or the neighbour, that it is asked about.
type NotFound string

func (u NotFound) Error() string { return string(u) }

const jsonType = "application/json"

// Serve answers queries until the context ends, and then closes the listener.
func Serve(ctx context.Context, l net.Listener, h Handlers) error {
	mux := http.NewServeMux()
	mux.HandleFunc("POST /v1/reload", h.reload)
	mux.HandleFunc("GET /v1/debug", h.debug)
	mux.HandleFunc("POST /v1/debug", h.debug)
	mux.HandleFunc("GET /v1/log", h.log)
	mux.HandleFunc("POST /v1/clear/{what}", h.clear)
	mux.HandleFunc("POST "+vrfPath+"{vrf}/clear/{what}", h.clear)
	for _, prefix := range []string{"GET /v1/", "GET " + vrfPath + "{vrf}/"} {
		mux.HandleFunc(prefix+"explain", h.explain)
		mux.HandleFunc(prefix+"events", h.events)
		mux.HandleFunc(prefix+"top", h.top)
		mux.HandleFunc(prefix+"{topic}", h.show)
	}
	mux.HandleFunc("GET /debug/pprof/", pprof.Index)
	mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	server := &http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(l); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func respond(w http.ResponseWriter, code int, body any) {
	w.Header().Set("Content-Type", jsonType)
	w.WriteHeader(code)
	_ = json.NewEncoder(w).Encode(body) // fails only when the client has left
}

// conclude responds with what the router has said, or why it could not.
func conclude(w http.ResponseWriter, body any, err error) {
	if _, unknown := errors.AsType[NotFound](err); unknown {
		respond(w, http.StatusNotFound, failure{err.Error()})
	} else if err != nil {
		respond(w, http.StatusServiceUnavailable, failure{err.Error()})
	} else {
		respond(w, http.StatusOK, body)
	}
}

func (h Handlers) reload(w http.ResponseWriter, r *http.Request) {
	if file, err := h.Reload(r.Context()); err != nil {
		respond(w, http.StatusUnprocessableEntity, failure{err.Error()})
	} else {
		respond(w, http.StatusOK, reloaded{file})
	}
}

func (h Handlers) show(w http.ResponseWriter, r *http.Request) {
	values := r.URL.Query()
	q := Query{Topic: status.Topic(r.PathValue("topic")), VRF: r.PathValue("vrf"), Interface: values.Get("interface")}
	if !slices.Contains(protocols.Topics(), q.Topic) {
		respond(w, http.StatusNotFound, failure{fmt.Sprintf("there is no topic %q", q.Topic)})
		return
	}
	var err error
	if text := values.Get("address"); text != "" {
		q.Address, err = ParseAddress(text)
	}
	if err == nil && values.Has("group") {
		q.Groups, err = ParseGroups(values.Get("group"))
	}
	if err == nil && values.Has("rates") {
		if q.Rates, err = strconv.ParseBool(values.Get("rates")); err != nil {
			err = errors.New("give rates=true or rates=false")
		}
	}
	if err := cmp.Or(err, q.Check()); err != nil {
		respond(w, http.StatusBadRequest, failure{err.Error()})
		return
	}
	report, err := h.Answer(r.Context(), q)
	conclude(w, report, err)
}

func (h Handlers) explain(w http.ResponseWriter, r *http.Request) {
	group, source, err := ParseChannel(r.URL.Query().Get("group"), r.URL.Query().Get("source"))
	if err != nil {
		respond(w, http.StatusBadRequest, failure{err.Error()})
		return
	}
	x, err := h.Explain(r.Context(), r.PathValue("vrf"), group, source)
	conclude(w, x, err)
}

func (h Handlers) debug(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodPost {
		on, err := strconv.ParseBool(r.URL.Query().Get("on"))
		if err != nil {
			respond(w, http.StatusBadRequest, failure{"give on=true or on=false"})
			return
		}
		h.Debug.Store(on)
	}
	respond(w, http.StatusOK, debugging{h.Debug.Load()})
}

func (h Handlers) log(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = w.Write(h.Log()) // fails only when the client has left
}

func (h Handlers) events(w http.ResponseWriter, r *http.Request) {
	var groups netip.Prefix
	if values := r.URL.Query(); values.Has("group") {
		var err error
		if groups, err = ParseGroups(values.Get("group")); err != nil {
			respond(w, http.StatusBadRequest, failure{err.Error()})
			return
		}
	}
	events, err := h.Subscribe(r.Context(), r.PathValue("vrf"))
	if err != nil {
		conclude(w, nil, err)
		return
	}
	encoder := json.NewEncoder(w)
	w.Header().Set("Content-Type", "application/jsonl")
	for len(events) > 0 || http.NewResponseController(w).Flush() == nil {
		select {
		case <-r.Context().Done():
			return
		case event := <-events:
			if event.Concerns(groups) && encoder.Encode(event) != nil {
				return
			}
		}
	}
}
