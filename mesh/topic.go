package mesh

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/stakemesh/stakemesh/broadcast"
	"github.com/stakemesh/stakemesh/gossip"
	"github.com/stakemesh/stakemesh/mesh/internal/request"
)

// Why a message is not published.
var (
	// ErrTooLarge says that a message, a request or a reply is beyond its limit.
	ErrTooLarge = request.ErrTooLarge
	// ErrNotAccepted says that the node's own Screen or Validate did not accept the message.
	ErrNotAccepted = broadcast.ErrNotAccepted
	// ErrNotPublisher says that the topic is urgent, and that the node is neither a
	// validator's relay nor linked privately to one.
	ErrNotPublisher = broadcast.ErrNotPublisher
	// ErrOverBudget says that the validator has used up its share of an urgent topic's
	// Rate. Budgets are renewed every ten seconds.
	ErrOverBudget = broadcast.ErrOverBudget
	// ErrFull says that messages are published on a pooled topic faster than neighbours take them.
	ErrFull = gossip.ErrFull
)

// Topic is one kind of message that spreads to every node which has joined it. It has
// its own limits, workers and queues, so a flood or a slow validator delays no other
// topic. [Mesh.Join] makes it.
type Topic struct {
	mesh        *Mesh
	cfg         TopicConfig
	ctx         context.Context // ends when the topic or the node does
	cancel      context.CancelCauseFunc
	subscribers subscribers

	// Owned by the loop.
	carrier    carrier
	validating *workers
	retries    uint64 // calls of Retry
	retrying   bool   // the carrier is about to be told of one
	counts     TopicStats
}

// A carrier is the protocol below a topic. It is called on the loop.
type carrier interface {
	publish(preface, data []byte, done func(error))
	retry()
	forget([]gossip.ID)
	// ready returns nil if what is published now would reach a neighbour, or why not.
	ready() error
	addStats(*TopicStats)
	leave()
}

// Join starts to receive, validate and pass on a topic. Only nodes that have joined a
// topic pass it on, so every validator should join every topic.
func (m *Mesh) Join(cfg TopicConfig) (*Topic, error) {
	invalid := func(err error) error { return fmt.Errorf("%w: topic %.80q: %w", ErrConfig, cfg.Name, err) }
	cfg, err := cfg.complete()
	if err != nil {
		return nil, invalid(err)
	}
	t := &Topic{mesh: m, cfg: cfg}
	t.ctx, t.cancel = context.WithCancelCause(m.ctx)
	t.subscribers.start(t)
	t.validating = t.newWorkers("Validate")
	err = m.try(context.Background(), func() (err error) {
		switch {
		case m.topics[cfg.Name] != nil:
			err = errors.New("it has been joined already")
		case cfg.Pooled:
			t.carrier, err = joinPooled(t)
		default:
			t.carrier, err = joinUrgent(t)
		}
		if err != nil {
			return invalid(err)
		}
		m.topics[cfg.Name] = t
		return nil
	})
	if err != nil {
		t.cancel(err)
		return nil, err
	}
	return t, nil
}

// Name returns the topic's name.
func (t *Topic) Name() string { return t.cfg.Name }

// Publish sends a copy of data to every node of the topic, this one included. It waits for
// the topic's own verdict, and returns once the message is on its way. Neighbours that
// come while the message lives get it too. If the context ends first, it may still be sent.
//
// On a pooled topic, to publish a message again spreads it again, at most once in ten
// seconds. On an urgent one, it is the same message until the budgets are next renewed.
func (t *Topic) Publish(ctx context.Context, data []byte) error {
	return t.PublishWithPreface(ctx, nil, data)
}

// PublishWithPreface is [Topic.Publish] on an urgent topic, with up to 16 KiB that
// [TopicConfig.Screen] sees before the data has arrived, such as a proposal's height
// and round. Keep it short: it travels on many links.
func (t *Topic) PublishWithPreface(ctx context.Context, preface, data []byte) error {
	refusal := t.checkSize(len(preface), len(data))
	if refusal == nil {
		preface, data = bytes.Clone(preface), append([]byte{}, data...)
	}
	result := make(chan error, 1)
	done := func(err error) {
		if err == nil {
			t.counts.Published++
		} else {
			t.counts.PublishFailed++
		}
		result <- err
	}
	err := t.try(ctx, func() error {
		if refusal != nil {
			done(refusal)
		} else {
			t.carrier.publish(preface, data, done)
		}
		return nil
	})
	if err != nil {
		return err
	}
	select {
	case err = <-result:
	case <-ctx.Done():
		return ctx.Err()
	case <-t.ctx.Done():
		err = ErrClosed
	}
	if err != nil && t.ctx.Err() != nil {
		return context.Cause(t.ctx)
	}
	return err
}

func (t *Topic) checkSize(preface, data int) error {
	switch {
	case preface > 0 && t.cfg.Pooled:
		return fmt.Errorf("%w: topic %q is pooled, and carries no preface", ErrTooLarge, t.cfg.Name)
	case preface > broadcast.MaxPrefaceSize:
		return fmt.Errorf("%w: a preface of %d bytes, and the most is %d", ErrTooLarge, preface, broadcast.MaxPrefaceSize)
	case data > t.cfg.MaxSize:
		return fmt.Errorf("%w: a message of %d bytes, and the MaxSize of topic %q is %d", ErrTooLarge, data, t.cfg.Name, t.cfg.MaxSize)
	}
	return nil
}

// Ready waits until publishing will work: the node may publish, and a neighbour has joined
// the topic. A sole validator needs no neighbour. If the context ends first, the error
// also says what was lacking.
func (t *Topic) Ready(ctx context.Context) error {
	ticker := time.NewTicker(readyPoll)
	defer ticker.Stop()
	var lacking error
	for {
		err := t.try(ctx, func() error { lacking = t.carrier.ready(); return nil })
		switch {
		case err != nil && lacking != nil:
			return fmt.Errorf("%w: %w", err, lacking)
		case lacking == nil:
			return err
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
		}
	}
}

// Retry says that later has come: the messages that were put off with [Later] are judged
// again at once. So is one whose callback is running, if it says Later. Retry does not wait.
func (t *Topic) Retry() {
	t.post(func() {
		t.retries++
		t.retrySoon()
	})
}

// retrySoon lets the carrier first take note of the verdicts that it has been given. It
// does that an event later, so the retry comes two events after the last call that it covers.
func (t *Topic) retrySoon() {
	if !t.retrying {
		t.retrying = true
		t.post(func() {
			t.retrying = false
			t.post(t.carrier.retry)
		})
	}
}

// Forget stops offering and fetching pooled messages that are of no more use, as when a
// block has taken them. It does not wait. On an urgent topic it does nothing.
func (t *Topic) Forget(data ...[]byte) {
	ids := make([]gossip.ID, len(data))
	for i, d := range data {
		ids[i] = gossip.IDOf(d)
	}
	t.post(func() { t.carrier.forget(ids) })
}

// Close leaves the topic, and ends its subscriptions and the contexts of its callbacks. It
// does not wait. The topic may be joined again at once.
func (t *Topic) Close() {
	t.cancel(closedError(fmt.Sprintf("topic %q is closed", t.cfg.Name)))
	t.mesh.post(func() {
		if t.mesh.topics[t.cfg.Name] == t {
			delete(t.mesh.topics, t.cfg.Name)
			t.carrier.leave()
		}
	})
}

// try and post are the mesh's, for as long as the topic is open.
func (t *Topic) try(ctx context.Context, f func() error) error {
	return t.mesh.try(ctx, func() error {
		if err := context.Cause(t.ctx); err != nil {
			return err
		}
		return f()
	})
}

func (t *Topic) post(f func()) {
	t.mesh.post(func() {
		if t.ctx.Err() == nil {
			f()
		}
	})
}

func (t *Topic) newWorkers(callback string) *workers {
	return &workers{mesh: t.mesh, ctx: t.ctx, limit: t.cfg.Workers, name: fmt.Sprintf("%s of topic %q", callback, t.cfg.Name)}
}

// judge asks the application about a message, and answers on the loop.
func (t *Topic) judge(w *workers, ask func(context.Context, Message) Verdict, m Message, answer func(Verdict)) {
	var verdict Verdict
	retries := t.retries
	work := func() { verdict = ask(t.ctx, m) }
	if m.Local { // its caller may be one of the workers, so it waits for none
		w.start(work, func() { answer(verdict) })
		return
	}
	w.queue(work, func(ran bool) {
		switch {
		case !ran:
			t.counts.Dropped++
			verdict = Ignore
		case verdict == Reject:
			t.counts.Rejected++
		case verdict == Later:
			t.counts.Postponed++
		case !verdict.accepts():
			t.counts.Ignored++
		}
		if answer(verdict); verdict == Later && retries != t.retries {
			t.retrySoon()
		}
	})
}

func (t *Topic) deliver(m Message) {
	t.counts.Delivered++
	t.counts.Lagged += t.subscribers.push(m)
}

var errNoNeighbourJoined = errors.New("no neighbour has joined the topic")

// needsNeighbour returns what a topic lacks that so many neighbours have joined.
func (m *Mesh) needsNeighbour(joined int) error {
	if present := m.present(); joined > 0 || present.Len() == 1 && present.Address(m.self) != "" {
		return nil
	}
	return errNoNeighbourJoined
}
