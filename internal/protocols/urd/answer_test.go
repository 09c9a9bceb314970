package urd

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/mcast"
)

var queries = map[string]string{
	"group=232.1.1.1&source=10.0.0.2&source=10.0.0.1&":                "232.1.1.1 [10.0.0.1 10.0.0.2]",
	"source=10.0.0.1&source=10.0.0.1&group=232.1.1.1&group=232.1.1.1": "232.1.1.1 [10.0.0.1]",
	"title=100%&a;b&&=&GROUP=232%2E1.1.1&Source=+10.0.0.1":            "232.1.1.1 [10.0.0.1]",
	"group=232.1.1.1&amp;source=10.0.0.1&amp;source=10.0.0.2":         "232.1.1.1 [10.0.0.1 10.0.0.2]",

	"":                                badGroup,
	"source=10.0.0.1":                 badGroup,
	"group=10.0.0.1&source=10.0.0.1":  badGroup,
	"group=ff3e::1&source=10.0.0.1":   badGroup,
	"group=232.1.1.1;source=10.0.0.1": badGroup,
	"group=232.1.1.1&group=232.1.1.2&source=10.0.0.1": badGroup,

	"group=232.1.1.1":                                   badSource,
	"group=232.1.1.1&source":                            badSource,
	"group=232.1.1.1&source=10.0.0.1&source=%zz":        badSource,
	"group=232.1.1.1&source=tv.example":                 badSource,
	"group=232.1.1.1&source=010.0.0.1":                  badSource,
	"group=232.1.1.1&source=::ffff:10.0.0.1":            badSource,
	"group=232.1.1.1&source=127.0.0.1":                  badSource,
	"group=232.1.1.1&source=0.0.0.0":                    badSource,
	"group=232.1.1.1&source=255.255.255.255":            badSource,
	"group=232.1.1.1&source=232.1.1.1":                  badSource,
	"group=232.1.1.1&source=%3Cb%3E%0D%0ALocation:%20x": badSource,
}

func get(query string) string { return "GET /any?" + query + " HTTP/1.1\r\nHost: tv.example\r\n\r\n" }

func outcome(request io.Reader) string {
	group, sources, refusal := readRequest(request)
	if refusal != "" {
		return refusal
	}
	return fmt.Sprint(group, sources)
}

func TestAURLNamesOneGroupAndItsSources(t *testing.T) {
	for query, want := range queries {
		if got := outcome(strings.NewReader(get(query))); got != want {
			t.Errorf("%s: got %s, want %s", query, got, want)
		}
	}
}

func TestARequestIsOneGETOfBoundedSize(t *testing.T) {
	const query, channel = "group=232.1.1.1&source=10.0.0.1", "232.1.1.1 [10.0.0.1]"
	sized := func(size int) string { return get(query + "&" + strings.Repeat("x", size-len(get(query))-1)) }
	for request, want := range map[string]string{
		"GET http://tv.example:659/?" + query + " HTTP/1.0\n\n": channel,
		sized(maxRequestSize):                channel,
		sized(maxRequestSize + 1):            tooLarge,
		sized(10 * maxRequestSize):           tooLarge,
		"POST /?" + query + " HTTP/1.0\n\n":  badMethod,
		"GET /?" + query + " HTTP/1.1\r\nHo": malformed,
		"\x16\x03\x01\x02\x00\x01":           malformed,
	} {
		from := strings.NewReader(request)
		if got := outcome(from); got != want || len(request)-from.Len() > maxRequestSize {
			t.Errorf("%.60q: got %s after %d bytes, want %s", request, got, len(request)-from.Len(), want)
		}
	}
}

func FuzzParseQuery(f *testing.F) {
	for query := range queries {
		f.Add(query)
	}
	f.Fuzz(func(t *testing.T, query string) {
		group, sources, refusal := parseQuery(query)
		if refusal != "" {
			return
		}
		bad := func(a netip.Addr) bool { return !a.Is4() || a.IsMulticast() || a.IsLoopback() || a.IsUnspecified() }
		if !group.Is4() || !group.IsMulticast() || len(sources) == 0 || slices.ContainsFunc(sources, bad) {
			t.Fatalf("%s from %v was let through", group, sources)
		}
		plain := "group=" + group.String()
		for _, source := range sources {
			plain += "&source=" + source.String()
		}
		if again, same, _ := parseQuery(plain); again != group || !slices.Equal(same, sources) {
			t.Errorf("%s reads as %s from %v", plain, again, same)
		}
	})
}

var acceptance = regexp.MustCompile(`^(Accepted \([0-9.]+, [0-9.]+\)\.\n)+Join the group with IGMPv1 or IGMPv2 within 0 seconds\.\n$`)

func FuzzAnAnswerHasNothingOfTheRequestButAddresses(f *testing.F) {
	for query := range queries {
		f.Add(get(query))
	}
	f.Fuzz(func(t *testing.T, request string) {
		group, sources, refusal := readRequest(strings.NewReader(request))
		a := refused(refusal)
		if refusal == "" {
			a = accepted(mcast.URDRequest{Group: group, Sources: sources}, false)
		}
		var sent bytes.Buffer
		if err := a.write(&sent); err != nil {
			t.Fatal(err)
		}
		response, err := http.ReadResponse(bufio.NewReader(&sent), nil)
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = response.Body.Close() }()
		body, _ := io.ReadAll(response.Body)
		_, known := refusals[refusal]
		if !known && !acceptance.Match(body) || known == (response.StatusCode == http.StatusOK) ||
			response.Header.Get("Content-Type") != "text/plain; charset=utf-8" {
			t.Errorf("%s %v %q", response.Status, response.Header, body)
		}
	})
}
