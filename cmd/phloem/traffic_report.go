package main

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/phloem-router/phloem/internal/traffic"
	"github.com/phloem-router/phloem/internal/words"
)

type recvResult struct {
	Group     netip.Addr     `json:"group"`
	Port      uint16         `json:"port"`
	OK        bool           `json:"ok"`
	Problems  []string       `json:"problems"`
	Received  uint64         `json:"received"`
	Foreign   uint64         `json:"foreign"`
	Untracked uint64         `json:"untracked"`
	Overflow  uint64         `json:"overflow"`
	Streams   []streamResult `json:"streams"`
}

type streamResult struct {
	Name       string      `json:"name"`
	Source     netip.Addr  `json:"source"`
	Stream     string      `json:"stream"`
	Total      uint64      `json:"total"`
	First      uint64      `json:"first"`
	Last       uint64      `json:"last"`
	Received   uint64      `json:"received"`
	Lost       uint64      `json:"lost"`
	Missing    [][2]uint64 `json:"missing"`
	Overdue    uint64      `json:"overdue"`
	Duplicates uint64      `json:"duplicates"`
	Reordered  uint64      `json:"reordered"`
	Stale      uint64      `json:"stale"`
	LongestGap float64     `json:"longest_gap_seconds"`
	MinDelay   float64     `json:"min_delay_seconds"`
	MeanDelay  float64     `json:"mean_delay_seconds"`
	MaxDelay   float64     `json:"max_delay_seconds"`
}

// printReception prints what recv heard, and returns an error unless all is well.
func printReception(w io.Writer, config traffic.ReceiverConfig, report traffic.Report, asJSON bool) error {
	problems := receptionProblems(config, report)
	var err error
	if asJSON {
		err = printJSON(w, newRecvResult(config, report, problems))
	} else {
		err = printStreams(w, report)
	}
	if len(problems) > 0 {
		return errors.Join(err, errors.New(strings.Join(problems, "\n")))
	}
	return err
}

func newRecvResult(config traffic.ReceiverConfig, report traffic.Report, problems []string) recvResult {
	result := recvResult{
		Group: config.Group, Port: config.Port, OK: len(problems) == 0, Problems: problems, Received: report.Received(),
		Foreign: report.Foreign, Untracked: report.Untracked, Overflow: report.Overflow, Streams: []streamResult{},
	}
	for _, s := range report.Streams {
		missing := make([][2]uint64, len(s.Missing))
		for i, run := range s.Missing {
			missing[i] = [2]uint64{run.First, run.Last}
		}
		result.Streams = append(result.Streams, streamResult{
			Name: s.Name, Source: s.Source, Stream: streamID(s.ID), Total: s.Total, First: s.First, Last: s.Last,
			Received: s.Received, Lost: s.Lost, Missing: missing, Overdue: s.Overdue,
			Duplicates: s.Duplicates, Reordered: s.Reordered, Stale: s.Stale, LongestGap: s.LongestGap.Seconds(),
			MinDelay: s.MinDelay.Seconds(), MeanDelay: s.MeanDelay.Seconds(), MaxDelay: s.MaxDelay.Seconds(),
		})
	}
	return result
}

func printStreams(w io.Writer, report traffic.Report) error {
	var rows [][]string
	for _, s := range report.Streams {
		row := []string{s.Name, s.Source.String()}
		for _, n := range []uint64{s.First, s.Last, s.Received, s.Lost, s.Duplicates, s.Reordered} {
			row = append(row, strconv.FormatUint(n, 10))
		}
		ms := func(d time.Duration) float64 { return d.Seconds() * 1000 }
		rows = append(rows, append(row,
			fmt.Sprintf("%.1fms", ms(s.LongestGap)),
			fmt.Sprintf("%.3f/%.3f/%.3fms", ms(s.MinDelay), ms(s.MeanDelay), ms(s.MaxDelay))))
	}
	if len(rows) > 0 {
		fmt.Fprintln(w)
		header := []string{"SENDER", "SOURCE", "FIRST", "LAST", "RECEIVED", "LOST", "DUPLICATES", "REORDERED", "LONGEST GAP", "DELAY MIN/MEAN/MAX"}
		if err := printTable(w, header, rows); err != nil {
			return err
		}
	}
	if report.Foreign > 0 {
		fmt.Fprintf(w, "ignored %s that \"phloem send\" did not make\n", packetCount(report.Foreign))
	}
	return nil
}

// receptionProblems gives each reason for recv to fail.
func receptionProblems(config traffic.ReceiverConfig, report traffic.Report) []string {
	problems := []string{}
	add := func(format string, args ...any) { problems = append(problems, fmt.Sprintf(format, args...)) }
	for _, s := range report.Streams {
		if s.Lost > 0 {
			add("lost %s from %s%s", packetCount(s.Lost), senderLabel(s), missingNumbers(s))
		}
		if s.Overdue > 0 {
			add("%s fell silent after packet %d of %d: the rest was lost, or the sender was stopped", senderLabel(s), s.Last, s.Total)
		}
		if s.Duplicates > 0 {
			add("got %s again from %s", packetCount(s.Duplicates), senderLabel(s))
		}
	}
	switch received := report.Received(); {
	case received == 0:
		add("no test packet arrived for %s port %d; on a router, \"phloem show members\" tells whether the join was heard", config.Group, config.Port)
	case received < config.Count:
		add("received %d of the %s that --count asks for", received, packetCount(config.Count))
	}
	if report.Overflow > 0 {
		add("this host's socket dropped %s that the network had delivered; lower the sender's --rate, or raise net.core.rmem_max", packetCount(report.Overflow))
	}
	if report.Untracked > 0 {
		add("%s came from senders beyond the first %d, and went unchecked", packetCount(report.Untracked), len(report.Streams))
	}
	return problems
}

// missingNumbers names the first few lost packets, if they are still known.
func missingNumbers(s traffic.Stream) string {
	const most = 8
	var parts []string
	var named uint64
	for _, run := range s.Missing[:min(most, len(s.Missing))] {
		parts = append(parts, run.Label())
		named += run.Last - run.First + 1
	}
	if len(parts) == 0 {
		return ""
	}
	if named < s.Lost {
		return ": " + strings.Join(parts, ", ") + " and others"
	}
	return ": " + strings.Join(parts, ", ")
}

func senderLabel(s traffic.Stream) string {
	if s.Name == "" {
		return s.Source.String()
	}
	return fmt.Sprintf("%s (%s)", s.Name, s.Source)
}

// streamID is text because JSON's readers round large numbers.
func streamID(id uint64) string { return fmt.Sprintf("%016x", id) }

func packetCount(n uint64) string { return words.Count(n, "packet") }
