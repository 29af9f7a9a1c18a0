// Guestbook runs four nodes of a small chain that is not Praos, on loopback.
// Each gossips an entry, and the program ends once all four hold the same book.
//
// Package book has the chain's header, rules and fork choice, and writer.go runs
// them on package node.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/examples/guestbook/book"
)

func main() {
	if err := run(context.Background(), os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	rules, members, err := book.Local(200*time.Millisecond, "north", "east", "south", "west")
	if err != nil {
		return err
	}
	var writers []*writer
	for _, member := range members {
		w, err := start(ctx, rules, member)
		if err != nil {
			return err
		}
		defer w.stop() //nolint:errcheck // the book is printed by then
		writers = append(writers, w)
	}
	for _, w := range writers {
		if err := w.sign(ctx, "Greetings from the "+string(w.member.Name)); err != nil {
			return err
		}
	}
	for range writers[0].Slots(ctx) {
		entries := writers[0].entries()
		differs := func(w *writer) bool { return !slices.Equal(w.entries(), entries) }
		if len(entries) == len(writers) && !slices.ContainsFunc(writers, differs) {
			for _, entry := range entries {
				fmt.Fprintln(out, entry)
			}
			tip := writers[0].Chain()
			_, err := fmt.Fprintf(out, "All %d nodes hold this book, at height %d and weight %d.\n", len(writers), tip.Height(), book.Weight(tip))
			return err
		}
	}
	return fmt.Errorf("the nodes did not agree: %w", errors.Join(ctx.Err(), writers[0].Err()))
}
