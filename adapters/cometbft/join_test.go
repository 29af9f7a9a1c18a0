package cometbft_test

import (
	"context"
	"encoding/json"
	"errors"
	"testing"
	"time"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/encoding"
	"github.com/cometbft/cometbft/node"
	"github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/adapters/cometbft"
	"github.com/stakemesh/stakemesh/adapters/cometbft/internal/localnet"
)

// replayApp gives the key-value application snapshots. One is the blocks so far.
type replayApp struct {
	abci.Application
	blocks []*abci.RequestFinalizeBlock
}

func (a *replayApp) FinalizeBlock(ctx context.Context, block *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	a.blocks = append(a.blocks, &abci.RequestFinalizeBlock{Height: block.Height, Txs: block.Txs})
	return a.Application.FinalizeBlock(ctx, block)
}

func (a *replayApp) ListSnapshots(context.Context, *abci.RequestListSnapshots) (*abci.ResponseListSnapshots, error) {
	height := uint64(max(len(a.blocks)-3, 1))
	return &abci.ResponseListSnapshots{Snapshots: []*abci.Snapshot{{Height: height, Format: 1, Chunks: 1, Hash: []byte{1}}}}, nil
}

func (a *replayApp) LoadSnapshotChunk(_ context.Context, r *abci.RequestLoadSnapshotChunk) (*abci.ResponseLoadSnapshotChunk, error) {
	chunk, err := json.Marshal(a.blocks[:r.Height])
	return &abci.ResponseLoadSnapshotChunk{Chunk: chunk}, err
}

func (*replayApp) OfferSnapshot(context.Context, *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error) {
	return &abci.ResponseOfferSnapshot{Result: abci.ResponseOfferSnapshot_ACCEPT}, nil
}

func (a *replayApp) ApplySnapshotChunk(ctx context.Context, r *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	var blocks []*abci.RequestFinalizeBlock
	err := json.Unmarshal(r.Chunk, &blocks)
	for _, block := range blocks {
		_, finalized := a.FinalizeBlock(ctx, block)
		_, committed := a.Commit(ctx, nil)
		err = errors.Join(err, finalized, committed)
	}
	return &abci.ResponseApplySnapshotChunk{Result: abci.ResponseApplySnapshotChunk_ACCEPT}, err
}

// witness stands in for state sync's light client, and reads another node's stores.
type witness struct {
	*localnet.Node
	states state.Store
}

func (w witness) header(height uint64) types.Header {
	return w.Comet.BlockStore().LoadBlockMeta(int64(height)).Header
}

func (w witness) AppHash(_ context.Context, height uint64) ([]byte, error) {
	return w.header(height + 1).AppHash, nil
}

func (w witness) Commit(_ context.Context, height uint64) (*types.Commit, error) {
	return w.Comet.BlockStore().LoadBlockCommit(int64(height)), nil
}

func (w witness) State(_ context.Context, height uint64) (state.State, error) {
	s, err := w.states.Load()
	last, next := w.header(height), w.header(height+1)
	s.LastBlockHeight, s.LastBlockTime, s.LastBlockID = last.Height, last.Time, next.LastBlockID
	s.AppHash, s.LastResultsHash = next.AppHash, next.LastResultsHash
	s.LastHeightValidatorsChanged, s.LastHeightConsensusParamsChanged = next.Height+1, next.Height
	for i, set := range []**types.ValidatorSet{&s.LastValidators, &s.Validators, &s.NextValidators} {
		if err == nil {
			*set, err = w.states.LoadValidators(last.Height + int64(i))
		}
	}
	return s, err
}

func TestNodesJoinByBlockSyncAndStateSyncWhenNoValidatorOfTheGenesisIsLeft(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, brisk, 10, 0, 0, 0)
	founder, heir, byBlocks, byState := n.Nodes[0], n.Nodes[1], n.Nodes[2], n.Nodes[3]
	listEach(t, n, n.Nodes...)
	for _, node := range n.Nodes {
		node.App = &replayApp{Application: node.App}
	}
	require.NoError(t, founder.Start())
	require.NoError(t, heir.Start())
	await(t, n, "the first block", func() bool { return n.Height() > 0 })
	setPower := func(proposer, node *localnet.Node, power int64) {
		key, err := encoding.PubKeyToProto(node.Signer.Key.PubKey)
		require.NoError(t, err)
		require.NoError(t, proposer.Submit(kvstore.MakeValSetChangeTx(key, power)))
	}
	setPower(founder, heir, 100)
	setPower(founder, byBlocks, 5)
	setPower(founder, byState, 5)
	setPower(founder, founder, 0)
	await(t, n, "the founder to leave the index", func() bool { return founder.Reactor.Status().Validator == "" })
	founder.Stop()

	env, err := heir.Comet.ConfigureRPC()
	require.NoError(t, err)
	byState.Config.StateSync.Enable, byState.Config.StateSync.DiscoveryTime = true, 5*time.Second
	byState.Config.StateSync.TempDir = t.TempDir()
	byState.Options = []node.Option{node.StateProvider(witness{heir, env.StateStore})}
	require.NoError(t, byState.Start())
	assert.True(t, byState.Reactor.Status().Provisional)
	require.NoError(t, byBlocks.Start())

	for _, node := range []*localnet.Node{byBlocks, byState} {
		await(t, n, node.Config.Moniker+" to hold a ticket and leave PEX", func() bool {
			status := node.Reactor.Status()
			return ticketed(heir, node) && !status.Provisional && status.PEX == cometbft.PEXOff
		})
	}
	// A quorum of one decides before the others have seen its block, and they then vote nil.
	// From here on, each block needs all three.
	height := heir.Height()
	setPower(heir, heir, 5)
	await(t, n, "both to sign", func() bool { return heir.Signed(byBlocks, height) && heir.Signed(byState, height) })
	assert.Greater(t, byState.Comet.BlockStore().Base(), int64(1), "it must have used a snapshot")
}
