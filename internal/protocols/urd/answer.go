package urd

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/mcast"
)

// maxRequestSize leaves room for the cookies that a browser has for the page's host.
const maxRequestSize = 16 << 10

// The reasons for a refusal that the engine has no part in.
const (
	badGroup        = "bad-group"
	badSource       = "bad-source"
	badMethod       = "bad-method"
	malformed       = "malformed"
	tooLarge        = "too-large"
	timedOut        = "timeout"
	offLink         = "off-link"
	connectionLimit = "connection-limit"
	unavailable     = "urd-disabled"
)

// readRequest reads the head of one HTTP request, and nothing beyond maxRequestSize.
func readRequest(from io.Reader) (group netip.Addr, sources []netip.Addr, refusal string) {
	watched := &watchedReader{Reader: from}
	limited := &io.LimitedReader{R: watched, N: maxRequestSize}
	request, err := http.ReadRequest(bufio.NewReader(limited))
	switch {
	case err != nil && errors.Is(watched.err, os.ErrDeadlineExceeded):
		refusal = timedOut
	case err != nil && limited.N == 0:
		refusal = tooLarge
	case err != nil:
		refusal = malformed
	case request.Method != http.MethodGet:
		refusal = badMethod
	default:
		return parseQuery(request.URL.RawQuery)
	}
	return netip.Addr{}, nil, refusal
}

// A watchedReader keeps its error, which net/http hides if it cuts a line short.
type watchedReader struct {
	io.Reader
	err error
}

func (w *watchedReader) Read(b []byte) (n int, err error) {
	n, w.err = w.Reader.Read(b)
	return n, w.err
}

// An answer is made of constants and parsed addresses, so none of a request's text is in it.
type answer struct {
	code int
	text string
}

func accepted(r mcast.URDRequest, member bool) answer {
	var text strings.Builder
	for _, source := range r.Sources {
		fmt.Fprintf(&text, "Accepted (%s, %s).\n", source, r.Group)
	}
	if member {
		text.WriteString("The group has a member here. Its sources last as long as that does.")
	} else {
		fmt.Fprintf(&text, "Join the group with IGMPv1 or IGMPv2 within %.0f seconds.", r.Wait.Seconds())
	}
	return answer{http.StatusOK, text.String()}
}

const example = ", as in /?group=232.1.1.1&source=192.0.2.1"

var refusals = map[string]answer{
	badGroup:           {http.StatusBadRequest, "The URL must name one routable IPv4 group by its address" + example},
	badSource:          {http.StatusBadRequest, "The URL must name each source by its IPv4 unicast address" + example},
	badMethod:          {http.StatusMethodNotAllowed, "Use GET."},
	malformed:          {http.StatusBadRequest, "That is no HTTP/1 request."},
	tooLarge:           {http.StatusRequestHeaderFieldsTooLarge, "The request may have 16 KiB."},
	timedOut:           {http.StatusRequestTimeout, "The request took too long to arrive."},
	offLink:            {http.StatusForbidden, "Only hosts on the router's own link may ask."},
	unavailable:        {http.StatusServiceUnavailable, "URD is not running on this link."},
	"not-ssm":          {http.StatusForbidden, "The group is not source-specific here. Join it without URD."},
	"boundary":         {http.StatusForbidden, "The group may not cross this link."},
	"rate-limit":       {http.StatusTooManyRequests, "This host asks too often."},
	"channel-limit":    {http.StatusServiceUnavailable, "The group or the link has no room for so many sources."},
	"membership-limit": {http.StatusServiceUnavailable, "The router's limit on memberships is reached."},
}

func refused(reason string) answer {
	a, known := refusals[reason]
	if !known {
		a.code = http.StatusForbidden
	}
	return answer{a.code, fmt.Sprintf("Refused: %s. %s", reason, a.text)}
}

func (a answer) write(to io.Writer) error {
	body := a.text + "\n"
	response := http.Response{
		StatusCode: a.code, ProtoMajor: 1, ProtoMinor: 1, Close: true,
		ContentLength: int64(len(body)), Body: io.NopCloser(strings.NewReader(body)),
		Header: http.Header{
			"Allow":                  {http.MethodGet},
			"Cache-Control":          {"no-store"}, // the next click has to reach the router too
			"Content-Type":           {"text/plain; charset=utf-8"},
			"X-Content-Type-Options": {"nosniff"},
		},
	}
	buffered := bufio.NewWriter(to)
	return errors.Join(response.Write(buffered), buffered.Flush())
}

// parseQuery reads "group=G&source=S1&source=S2&". Other parameters are the web page's
// business, and need not even be well formed. It returns the reason for a refusal, or "".
func parseQuery(query string) (group netip.Addr, sources []netip.Addr, refusal string) {
	for parameter := range strings.SplitSeq(query, "&") {
		name, value, _ := strings.Cut(parameter, "=")
		// A link copied from a page's HTML has "&amp;" between its parameters.
		switch name = strings.TrimPrefix(name, "amp;"); strings.ToLower(name) {
		case "group":
			addr := parseAddr(value)
			if !addr.IsMulticast() || group.IsValid() && addr != group {
				return netip.Addr{}, nil, badGroup
			}
			group = addr
		case "source":
			addr := parseAddr(value)
			if !addr.IsGlobalUnicast() && !addr.IsLinkLocalUnicast() {
				return netip.Addr{}, nil, badSource
			}
			sources = append(sources, addr)
		}
	}
	switch {
	case !group.IsValid():
		return netip.Addr{}, nil, badGroup
	case len(sources) == 0:
		return netip.Addr{}, nil, badSource
	}
	slices.SortFunc(sources, netip.Addr.Compare)
	return group, slices.Compact(sources), ""
}

// parseAddr returns the zero Addr for anything but an IPv4 address. Names are not
// resolved, since that would let a web page make the router send queries.
func parseAddr(escaped string) netip.Addr {
	text, _ := url.QueryUnescape(escaped)
	if addr, _ := netip.ParseAddr(strings.TrimSpace(text)); addr.Is4() {
		return addr
	}
	return netip.Addr{}
}
