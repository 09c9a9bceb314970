// Package control is the router's control API, server and client: JSON over
// HTTP on a Unix socket that only its owner may open.
package control

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"syscall"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/terminal"
)

// Where the socket is unless a flag says otherwise.
const (
	DefaultSocket = "/run/phloem/phloem.sock"
	SocketEnv     = "PHLOEM_SOCKET"
)

// failure is the body of every response but 200.
type failure struct {
	Error string `json:"error"`
}

// reloaded is the answer to a reload.
type reloaded struct {
	File string `json:"file"`
}

// debugging is the state of debug logging.
type debugging struct {
	On bool `json:"on"`
}

// vrfPath starts the routes of a VRF. Its name is no parameter, which an older router would ignore.
const vrfPath = "/v1/vrfs/"

func inVRF(vrf, route string, values url.Values) url.URL {
	if vrf == "" {
		return url.URL{Path: "/v1/" + route, RawQuery: values.Encode()}
	}
	segment := strings.ReplaceAll(url.PathEscape(vrf), ".", "%2E") // or ".." would be followed
	return url.URL{Path: vrfPath + vrf + "/" + route, RawPath: vrfPath + segment + "/" + route, RawQuery: values.Encode()}
}

// Show puts a query to the router that listens on socket.
func Show(ctx context.Context, socket string, q Query) (status.Report, error) {
	values := url.Values{}
	if q.Address.IsValid() {
		values.Set("address", q.Address.String())
	}
	if q.Groups.IsValid() {
		values.Set("group", q.Groups.String())
	}
	if q.Interface != "" {
		values.Set("interface", q.Interface)
	}
	if q.Rates {
		values.Set("rates", "true")
	}
	var report status.Report
	err := ask(ctx, socket, http.MethodGet, inVRF(q.VRF, string(q.Topic), values), &report)
	return report, err
}

// Explain asks about a group, and about one source unless that is the zero Addr.
func Explain(ctx context.Context, socket string, group, source netip.Addr) (status.Explanation, error) {
	return ExplainIn(ctx, socket, "", group, source)
}

// ExplainIn is Explain in a VRF, or for "" in the default one.
func ExplainIn(ctx context.Context, socket, vrf string, group, source netip.Addr) (x status.Explanation, err error) {
	values := url.Values{"group": {group.String()}}
	if source.IsValid() {
		values.Set("source", source.String())
	}
	err = ask(ctx, socket, http.MethodGet, inVRF(vrf, "explain", values), &x)
	return x, err
}

// Debug switches the router's debug logging, unless on is nil, and returns its state.
func Debug(ctx context.Context, socket string, on *bool) (bool, error) {
	method, target := http.MethodGet, url.URL{Path: "/v1/debug"}
	if on != nil {
		method, target.RawQuery = http.MethodPost, "on="+strconv.FormatBool(*on)
	}
	var answer debugging
	err := ask(ctx, socket, method, target, &answer)
	return answer.On, err
}

// Watch calls begun once the router is listening, and then each for every event of a VRF, until one
// of the three parties stops.
func Watch(ctx context.Context, socket, vrf string, begun func(), each func(status.Event) error) error {
	return WatchGroups(ctx, socket, vrf, netip.Prefix{}, begun, each)
}

// WatchGroups is Watch for the events that concern some groups.
func WatchGroups(ctx context.Context, socket, vrf string, groups netip.Prefix, begun func(), each func(status.Event) error) error {
	values := url.Values{}
	if groups.IsValid() {
		values.Set("group", groups.String())
	}
	body, err := open(ctx, socket, http.MethodGet, inVRF(vrf, "events", values))
	if err != nil {
		return err
	}
	defer func() { _ = body.Close() }()
	begun()
	for events := json.NewDecoder(body); err == nil; {
		var event status.Event
		if events.Decode(&event) != nil {
			return cmp.Or(ctx.Err(), fmt.Errorf("the router on %s has stopped", socket))
		}
		if event.Concerns(groups) { // an older router sends all
			err = each(event)
		}
	}
	return err
}

// Fetch returns the body of any route, such as the log or a profile.
func Fetch(ctx context.Context, socket string, route url.URL) ([]byte, error) {
	body, err := open(ctx, socket, http.MethodGet, route)
	if err != nil {
		return nil, err
	}
	text, err := io.ReadAll(body)
	return text, errors.Join(err, body.Close())
}

// Reload has the router apply its configuration file again, and returns its name.
func Reload(ctx context.Context, socket string) (file string, err error) {
	var answer reloaded
	err = ask(ctx, socket, http.MethodPost, url.URL{Path: "/v1/reload"}, &answer)
	if refused, ok := errors.AsType[refusal](err); ok {
		return "", errors.New(terminal.EscapeLines(refused.text) + "\nThe running configuration stays.")
	}
	return answer.File, err
}

// A refusal is an answer other than 200.
type refusal struct {
	code int
	text string
}

func (r refusal) Error() string { return fmt.Sprintf("the router answered %d: %q", r.code, r.text) }

func ask(ctx context.Context, socket, method string, target url.URL, answer any) error {
	body, err := open(ctx, socket, method, target)
	if err != nil {
		return err
	}
	return decode(socket, body, answer)
}

func decode(socket string, body io.ReadCloser, answer any) error {
	defer func() { _ = body.Close() }()
	if err := json.NewDecoder(body).Decode(answer); err != nil {
		return fmt.Errorf("what listens on %s does not answer like Phloem: %w", socket, err)
	}
	return nil
}

// open returns the body of a response that has the status 200.
func open(ctx context.Context, socket, method string, target url.URL) (io.ReadCloser, error) {
	target.Scheme, target.Host = "http", "phloem"
	request, err := http.NewRequestWithContext(ctx, method, target.String(), nil)
	if err != nil {
		return nil, err
	}
	transport := &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", socket)
		},
	}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return nil, explain(socket, err)
	}
	ofVRF := strings.HasPrefix(target.Path, vrfPath)
	switch code := response.StatusCode; {
	case code == http.StatusOK:
		return response.Body, nil
	case code == http.StatusMethodNotAllowed, code == http.StatusNotFound && (ofVRF || method == http.MethodPost) && response.Header.Get("Content-Type") != jsonType:
		return nil, errors.Join(fmt.Errorf("the router on %s is too old for this; restart it", socket), response.Body.Close())
	}
	var why failure
	if err := decode(socket, response.Body, &why); err != nil {
		return nil, err
	}
	if ofVRF {
		return nil, errors.New(terminal.Escape(why.Error))
	}
	return nil, refusal{response.StatusCode, why.Error}
}

func explain(socket string, err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return fmt.Errorf("no router listens on %s; start one with \"phloem run\", or name its socket with --socket", socket)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%s belongs to another user; try again with sudo", socket)
	}
	return fmt.Errorf("asking the router on %s: %w", socket, err)
}
