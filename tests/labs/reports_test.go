package labs_test

import (
	"encoding/xml"
	"net/netip"
	"os"
	"testing"

	"github.com/phloem-router/phloem/internal/status"
)

// These are the parts of the reports that the tests read, declared as a user's program would declare them.

type labReport struct {
	Lab, Dataplane string
	Passed         bool
	Notes          []string
	Steps          []struct {
		Deliveries []delivery
		Expect     []finding
	}
	Diagnosis  *traceReport
	Comparison []partCost
}

type finding struct {
	Kind   string
	Passed bool
	Found  []string
}

type delivery struct {
	Group                                               netip.Addr
	From, To, Missing, Problem                          string
	Sources, Sent, Expected, Received, Lost, Duplicates int
	Passed, Ping                                        bool
}

type partCost struct {
	Mode                           string
	Expected, Received, Duplicates int
	State                          []stateCount
	Standing, Signalling           map[string]int
	First, Settled                 trafficCost
}

type stateCount struct {
	Senders, Entries int
	Routers          []struct {
		Router  string
		Entries int
	}
}

type trafficCost struct {
	Sent, Lost, Copies, Tunnelled int
	Links                         []linkLoad
	MeanHops                      float64 `json:"mean_hops"`
	LongestHops                   int     `json:"longest_hops"`
}

type linkLoad struct {
	From, To      string
	Forward, Back int
}

type suiteReport struct {
	Passed bool
	Labs   []labReport
	Rows   []struct {
		Passed  bool
		Problem string
		Trace   []passage
	}
}

type passage struct {
	Link, How, From string
	Packets         int
}

type traceReport struct {
	Arrives, Probed bool
	ByPackets       bool `json:"by_packets"`
	Sent, Received  int
	Router          string
	Problem         status.Problem
	Hops            []struct {
		Router, Software, In, Out string
		Opaque, Registers, Tunnel bool
		Packets                   *uint64
	}
}

type junitSuite struct {
	Tests    int    `xml:"tests,attr"`
	Failures int    `xml:"failures,attr"`
	Errors   int    `xml:"errors,attr"`
	Output   string `xml:"system-out"`
	Cases    []struct {
		Name    string  `xml:"name,attr"`
		Failure *string `xml:"failure"`
		Error   *string `xml:"error"`
	} `xml:"testcase"`
}

func readJUnit(t *testing.T, path string) junitSuite {
	t.Helper()
	var document struct {
		Suite junitSuite `xml:"testsuite"`
	}
	text, err := os.ReadFile(path)
	if err != nil || xml.Unmarshal(text, &document) != nil {
		t.Fatalf("%v: %s", err, text)
	}
	return document.Suite
}
