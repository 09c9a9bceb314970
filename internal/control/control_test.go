package control

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/status"
)

// serve answers rpf with the address asked for, and fails everything else.
func serve(t *testing.T) string {
	t.Chdir(t.TempDir())
	const socket = "new/control.sock"
	l, err := Listen(socket, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	done := make(chan error)
	go func() {
		done <- Serve(t.Context(), l, Handlers{
			Answer: func(_ context.Context, q Query) (status.Report, error) {
				if q.Topic != status.RPF {
					return status.Report{}, errors.New("broken \x1b[31m")
				}
				return status.Report{RPF: []status.Path{{Address: q.Address}}}, nil
			},
			Reload: func(context.Context) (string, error) { return "", errors.New("r.yml:1: \x1b[31m\nr.yml:2: wrong") },
		})
	}()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	return socket
}

func TestAQueryIsAnsweredOrRefusedWithItsCause(t *testing.T) {
	socket, address := serve(t), netip.MustParseAddr("10.1.2.3")
	if r, err := Show(t.Context(), socket, Query{Topic: status.RPF, Address: address}); err != nil || r.RPF[0].Address != address {
		t.Errorf("got %v, %v", r, err)
	}
	for want, q := range map[string]Query{
		`503: "broken \x1b[31m"`:  {Topic: status.Routes},
		`404: "there is no topic`: {Topic: "weather"},
		`400: "only the topic`:    {Topic: status.DF, Address: address},
	} {
		if _, err := Show(t.Context(), socket, q); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: got %v, want %s", q, err, want)
		}
	}
}

func TestABadAddressIsABadRequest(t *testing.T) {
	socket := serve(t)
	client := http.Client{Transport: &http.Transport{
		DialContext: func(context.Context, string, string) (net.Conn, error) { return net.Dial("unix", socket) },
	}}
	response, err := client.Get("http://phloem/v1/rpf?address=10.1")
	if err != nil {
		t.Fatal(err)
	}
	if err := response.Body.Close(); err != nil || response.StatusCode != http.StatusBadRequest {
		t.Errorf("got %s, %v", response.Status, err)
	}
}

func TestListenTakesNoPlaceThatIsNotItsOwn(t *testing.T) {
	socket := serve(t)
	if err := os.WriteFile("notes", []byte("precious"), 0o600); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{
		socket:                   "already listens",
		"notes":                  "is not a socket",
		"@abstract":              "does not name a file",
		strings.Repeat("x", 108): "longer than the 107 bytes",
	} {
		if _, err := claim(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", path, err, want)
		}
	}
	if notes, err := os.ReadFile("notes"); string(notes) != "precious" {
		t.Errorf("the file now holds %q (%v)", notes, err)
	}
}

func TestARefusedReloadKeepsItsLinesAndLosesItsEscapes(t *testing.T) {
	_, err := Reload(t.Context(), serve(t))
	if want := `r.yml:1: \x1b[31m` + "\nr.yml:2: wrong\nThe running configuration stays."; err == nil || err.Error() != want {
		t.Errorf("got %q, want %q", err, want)
	}
}
