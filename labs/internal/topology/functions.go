package topology

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/big"
	"net/netip"
	"reflect"
	"strconv"
	"strings"
	"text/template"

	"github.com/phloem-router/phloem/internal/yamlfile"
)

// templateFunctions are those that containerlab adds to Go's. Those of Go's that can make a
// text longer are replaced, so that no loop can fill the memory.
var templateFunctions = template.FuncMap{
	"add":      arithmetic(func(a, b float64) float64 { return a + b }),
	"subtract": arithmetic(func(a, b float64) float64 { return a - b }),
	"mul":      arithmetic(func(a, b float64) float64 { return a * b }),
	"div":      arithmetic(func(a, b float64) float64 { return a / b }),
	"idiv":     arithmetic(func(a, b float64) float64 { return math.Trunc(a / b) }),
	"rem":      arithmetic(math.Mod),
	"seq":      seq,
	"slice":    func(items ...any) []any { return items },
	"ToJSON":   func(v any) (string, error) { return boundedJSON(json.Marshal(v)) },
	"ToJSONPretty": func(v any, prefix, indent string) (string, error) {
		return boundedJSON(json.MarshalIndent(v, prefix, indent))
	},
	"strings":  func() stringFunctions { return stringFunctions{} },
	"conv":     func() convFunctions { return convFunctions{} },
	"net":      func() netFunctions { return netFunctions{} },
	"print":    boundedPrinter(fmt.Sprint),
	"println":  boundedPrinter(fmt.Sprintln),
	"html":     boundedPrinter(template.HTMLEscaper),
	"js":       boundedPrinter(template.JSEscaper),
	"urlquery": boundedPrinter(template.URLQueryEscaper),
	"printf":   func(format string, items ...any) (string, error) { return bounded(fmt.Sprintf(format, items...)) },
}

func bounded(text string) (string, error) {
	if len(text) > yamlfile.MaxSize {
		return "", errTooLong
	}
	return text, nil
}

func boundedPrinter(format func(...any) string) func(...any) (string, error) {
	return func(items ...any) (string, error) { return bounded(format(items...)) }
}

func boundedJSON(text []byte, err error) (string, error) {
	if err != nil {
		return "", err
	}
	return bounded(string(text))
}

func number(v any) (float64, error) {
	n, err := strconv.ParseFloat(fmt.Sprint(v), 64)
	if err != nil {
		return 0, fmt.Errorf("%s is not a number", yamlfile.Quote(fmt.Sprint(v)))
	}
	return n, nil
}

// arithmetic makes a function whose result is an integer if it is whole.
func arithmetic(operation func(a, b float64) float64) func(a, b any) (any, error) {
	return func(a, b any) (any, error) {
		x, errX := number(a)
		y, errY := number(b)
		switch result := operation(x, y); {
		case errX != nil || errY != nil:
			return nil, errors.Join(errX, errY)
		case math.IsNaN(result) || math.Abs(result) > 1<<53:
			return nil, errors.New("the result is out of range")
		case result == math.Trunc(result):
			return int64(result), nil
		default:
			return result, nil
		}
	}
}

// seq takes LAST, FIRST LAST, or FIRST LAST STEP, and counts up or down.
func seq(arguments ...any) (all []int64, err error) {
	const maxLength = 100_000
	values := []float64{1, 0, 1}
	if len(arguments) == 0 || len(arguments) > len(values) {
		return nil, errors.New("it takes one to three numbers")
	}
	into := values
	if len(arguments) == 1 {
		into = values[1:]
	}
	for i, argument := range arguments {
		if into[i], err = number(argument); err != nil {
			return nil, err
		}
	}
	first, step := values[0], math.Copysign(values[2], values[1]-values[0])
	steps := (values[1] - first) / step
	if !(steps <= maxLength) {
		return nil, fmt.Errorf("it would count more than %d steps", maxLength)
	}
	for i := range int(steps) + 1 {
		all = append(all, int64(first+float64(i)*step))
	}
	return all, nil
}

type stringFunctions struct{}

func (stringFunctions) Split(separator string, v any) []string {
	return strings.Split(fmt.Sprint(v), separator)
}

func (stringFunctions) ReplaceAll(old, replacement string, v any) (string, error) {
	text := fmt.Sprint(v)
	if strings.Count(text, old)*len(replacement) > yamlfile.MaxSize {
		return "", errTooLong
	}
	return bounded(strings.ReplaceAll(text, old, replacement))
}

type convFunctions struct{}

func (convFunctions) ToInt(v any) (int, error) {
	n, err := number(v)
	return int(n), err
}

func (convFunctions) Join(items any, separator string) (string, error) {
	list := reflect.ValueOf(items)
	if list.Kind() != reflect.Slice {
		return "", errors.New("it takes a list")
	}
	if list.Len()*len(separator) > yamlfile.MaxSize {
		return "", errTooLong
	}
	var texts []string
	for _, item := range list.Seq2() {
		texts = append(texts, fmt.Sprint(item))
	}
	return bounded(strings.Join(texts, separator))
}

type netFunctions struct{}

// CIDRHost returns a network's address of a number, which if negative counts from the end.
func (netFunctions) CIDRHost(host, network any) (string, error) {
	prefix, err := netip.ParsePrefix(fmt.Sprint(network))
	n, bad := number(host)
	if err := errors.Join(err, bad); err != nil {
		return "", err
	}
	first := prefix.Masked().Addr().AsSlice()
	offset, size := big.NewInt(int64(n)), new(big.Int).Lsh(big.NewInt(1), uint(prefix.Addr().BitLen()-prefix.Bits()))
	if offset.Sign() < 0 {
		offset.Add(offset, size)
	}
	if offset.Sign() < 0 || offset.Cmp(size) >= 0 {
		return "", fmt.Errorf("%s has no host %v", prefix, host)
	}
	address, _ := netip.AddrFromSlice(offset.Add(offset, new(big.Int).SetBytes(first)).FillBytes(first))
	return address.String(), nil
}
