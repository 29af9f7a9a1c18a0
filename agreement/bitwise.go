package agreement

import "bytes"

// bitwise broadcasts a block, padded with zeros, as one broadcast a bit.
type bitwise struct {
	party
	bits parallel
}

func startBitwise(broadcast Protocol, env Env, block []byte, size int) (Machine, error) {
	b := &bitwise{party: party{Env: env}}
	b.bits = parallel{&b.Env, make([]Machine, 8*size)}
	block = append(block, make([]byte, size-len(block))...)
	for i := range b.bits.machines {
		var err error
		if b.bits.machines[i], err = broadcast.Start(env.sub(i, env.Sender), []byte{block[i/8] >> (i % 8) & 1}); err != nil {
			return nil, err
		}
	}
	return b, nil
}

func (b *bitwise) Step(round int, inbox []Message) []Message {
	out, done := b.bits.step(round, inbox)
	if done {
		block := make([]byte, len(b.bits.machines)/8)
		for i, machine := range b.bits.machines {
			if d, _ := machine.Decision(); bytes.Equal(d.Value, []byte{1}) {
				block[i/8] |= 1 << (i % 8)
			}
		}
		b.decide(block)
	}
	return out
}
