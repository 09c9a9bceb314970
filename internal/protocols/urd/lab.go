package urd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"syscall"

	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/yamlfile"
)

const (
	// reset is the answer to a request that no router intercepts, from a server that does not listen.
	reset = "reset"
	// maxAnswer is how much of a server's text a report quotes.
	maxAnswer = 200
)

// A labRequest is what a browser on a lab's host does with a URD link.
type labRequest struct {
	server netip.AddrPort
	want   string
}

func readLabRequest(m yamlfile.Mapping) protocol.Asker {
	address, ok := m.Require("server").Addr()
	if ok && setting.OnlyIPv4(m.Get("server"), "URD", "give an IPv4 address") && !address.IsGlobalUnicast() {
		m.Get("server").Errorf("%s cannot be a web server beyond a router; use a unicast address", address)
	}
	return labRequest{netip.AddrPortFrom(address, setting.Number[uint16](m.Get("port"), 1, 65535, defaultPort)), readAnswer(m.Get("answer"))}
}

func (r labRequest) Ask(ctx context.Context, dial protocol.Dial, group netip.Addr, sources []netip.Addr) error {
	link := fmt.Sprintf("http://%s/channel?group=%s&", r.server, group)
	for _, source := range sources {
		link += fmt.Sprintf("source=%s&", source)
	}
	switch got, text, err := fetch(ctx, dial, link); {
	case err != nil || got == r.want:
		return err
	case got == reset:
		return fmt.Errorf(`the connection to %s was reset, so no router intercepts it; see "phloem show urd"`, r.server)
	default:
		return fmt.Errorf("%s answered %s %q; expected %s", r.server, got, text, r.want)
	}
}

// readAnswer returns the HTTP status that each host must get, or reset.
func readAnswer(at yamlfile.Node) string {
	text, ok := at.Text()
	switch code, _ := strconv.Atoi(text); {
	case !ok:
		return "200"
	case code >= 200 && code <= 599:
		return strconv.Itoa(code)
	case !strings.EqualFold(text, reset):
		at.Errorf("%s is not an answer; use an HTTP status from 200 to 599, or reset", yamlfile.Quote(text))
	}
	return reset
}

// fetch uses no proxy and follows no redirect.
func fetch(ctx context.Context, dial protocol.Dial, link string) (code, text string, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, link, nil)
	if err != nil {
		return "", "", err
	}
	response, err := (&http.Transport{DialContext: dial, DisableKeepAlives: true}).RoundTrip(request)
	if errors.Is(err, syscall.ECONNREFUSED) {
		return reset, "", nil
	} else if err != nil {
		return "", "", err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer))
	return strconv.Itoa(response.StatusCode), strings.TrimSpace(string(body)), err
}
