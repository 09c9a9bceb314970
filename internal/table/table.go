// Package table turns a router's reports into rows of text for people.
package table

import (
	"cmp"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/phloem-router/phloem/internal/status"
)

// A Table is one of those that a topic of "phloem show" has.
type Table struct {
	Header []string
	Rows   [][]string
	// Optional lists the columns that go, in this order, when the table is too wide.
	Optional []string
	Notes    []string
}

// Of makes a row of each item. The header has a word for each column.
func Of[T any](header string, items []T, row func(T) []any) Table {
	rows := make([][]string, len(items))
	for i, item := range items {
		for _, value := range row(item) {
			rows[i] = append(rows[i], Cell(value))
		}
	}
	return Table{Header: strings.Fields(header), Rows: rows}
}

// Remove takes a column out.
func (t *Table) Remove(column string) {
	at := slices.Index(t.Header, column)
	t.Header = slices.Delete(t.Header, at, at+1)
	for i, row := range t.Rows {
		t.Rows[i] = slices.Delete(row, at, at+1)
	}
}

// Cell writes a value for people. What is absent is empty.
func Cell(value any) string {
	switch v := reflect.ValueOf(value); {
	case value == nil, v.Kind() == reflect.Pointer && v.IsNil():
		return ""
	case v.Kind() == reflect.Pointer:
		value = v.Elem().Interface()
	}
	switch v := value.(type) {
	case bool:
		if v {
			return "yes"
		}
		return "no"
	case interface{ IsValid() bool }:
		if !v.IsValid() {
			return ""
		}
	case status.Seconds:
		return (time.Duration(v) * time.Second).String()
	case status.Metric:
		return fmt.Sprintf("%d/%d", v.Preference, v.Metric)
	}
	return fmt.Sprint(value)
}

// UnlessZero takes zero for absent.
func UnlessZero(n int) any {
	if n == 0 {
		return nil
	}
	return n
}

// List puts several values in one cell.
func List[T any](items []T) string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = Cell(item)
	}
	return strings.Join(texts, ",")
}

// Any writes "*" for a source or group that is absent.
func Any(value any) string { return cmp.Or(Cell(value), "*") }

// Block is Any for a prefix, and leaves out the length of a single address.
func Block(p netip.Prefix) string {
	if p.IsSingleIP() {
		return p.Addr().String()
	}
	return Any(p)
}

// Flags lists, in the order given, those of the words that apply.
func Flags(words string, apply ...bool) (set []string) {
	for i, word := range strings.Fields(words) {
		if apply[i] {
			set = append(set, word)
		}
	}
	return set
}
