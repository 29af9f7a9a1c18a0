package genesis

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"
)

// Version is that of the genesis and party files which this release writes.
const Version = 1

// Hex is bytes that JSON holds as hex digits.
type Hex []byte

// MarshalText implements [encoding.TextMarshaler].
func (h Hex) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (h *Hex) UnmarshalText(text []byte) (err error) {
	if *h, err = hex.AppendDecode(nil, text); err != nil {
		return fmt.Errorf("%.40q is not a key in hex", text)
	}
	return nil
}

// duration is a length of time that JSON holds as text, such as "1.5s".
type duration time.Duration

func (d duration) MarshalText() ([]byte, error) { return []byte(time.Duration(d).String()), nil }

func (d *duration) UnmarshalText(text []byte) error {
	parsed, err := time.ParseDuration(string(text))
	*d = duration(parsed)
	return err
}

func encode[T any](v T) ([]byte, error) {
	data, err := json.MarshalIndent(v, "", "  ")
	return append(data, '\n'), err
}

// decode reads one JSON object of this version, with no unknown field.
func decode[T any](data []byte) (v T, err error) {
	data = bytes.TrimPrefix(data, []byte("\uFEFF"))
	var versioned struct{ Version int }
	switch err := json.Unmarshal(data, &versioned); {
	case err != nil:
		return v, explain(data, err)
	case versioned.Version > Version:
		return v, fmt.Errorf("it is of version %d, and this program reads version %d", versioned.Version, Version)
	case versioned.Version < 1:
		return v, errors.New("it names no version")
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&v); err != nil {
		return v, explain(data, err)
	}
	return v, nil
}

func explain(data []byte, err error) error {
	line := func(offset int64) int { return 1 + bytes.Count(data[:min(offset, int64(len(data)))], []byte("\n")) }
	if bad, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("line %d: not JSON: %w", line(bad.Offset), err)
	}
	if bad, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("line %d: %q cannot be this %s", line(bad.Offset), bad.Field, bad.Value)
	}
	return errors.New(strings.TrimPrefix(err.Error(), "json: "))
}
