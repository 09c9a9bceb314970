package control

import (
	"context"
	"log/slog"
	"net/http"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/status"
)

func TestTheNameOfAVRFReachesTheRouterAsItIs(t *testing.T) {
	t.Chdir(t.TempDir())
	l, err := Listen("s", slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = Serve(t.Context(), l, Handlers{Answer: func(_ context.Context, q Query) (status.Report, error) {
			return status.Report{}, NotFound("no " + q.VRF + " for " + string(q.Topic))
		}})
	}()
	for _, name := range []string{"red", "..", ".", "a/b", "a?b#c", "100%", "a b"} {
		if _, err := Show(t.Context(), "s", Query{Topic: status.Routes, VRF: name}); err == nil || err.Error() != "no "+name+" for routes" {
			t.Errorf("%q gives %v", name, err)
		}
	}
}

func TestAnOlderRouterDoesNotAnswerForAVRF(t *testing.T) {
	t.Chdir(t.TempDir())
	l, err := Listen("s", slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = l.Close() }()
	mux := http.NewServeMux()
	mux.HandleFunc("GET /v1/{topic}", func(w http.ResponseWriter, _ *http.Request) { respond(w, http.StatusOK, status.Report{}) })
	go func() { _ = http.Serve(l, mux) }()
	if _, err := Show(t.Context(), "s", Query{Topic: status.Routes, VRF: "red"}); err == nil || !strings.Contains(err.Error(), "too old") {
		t.Errorf("got %v", err)
	}
}
