"""Make mutagenicity.gnn from the TU folder of Mutagenicity (Kazius, McGuire and Bursi; Riesen and Bunke).

Usage: python train_graph.py FOLDER
"""

import sys
from pathlib import Path

import torch
from torch_geometric import nn
from torch_geometric.data import Data
from torch_geometric.loader import DataLoader

import apportion as ap


class Classifier(nn.GIN):
    def forward(self, x, edge_index, batch):
        return nn.global_mean_pool(super().forward(x, edge_index), batch)


torch.manual_seed(0)
graphs = [
    Data(
        torch.tensor(graph.x).float(),
        torch.tensor(graph.edge_index),
        y=torch.tensor([graph.label == 0]).float(),
    )
    for graph in ap.graph.read_tu(sys.argv[1])
]
model = Classifier(14, 16, 3, out_channels=1)
optimiser = torch.optim.Adam(model.parameters(), 3e-3, weight_decay=1e-3)
for _ in range(30):
    for data in DataLoader(graphs, 64, shuffle=True):
        optimiser.zero_grad()
        logits = model(data.x, data.edge_index, data.batch)[:, 0]
        torch.nn.functional.binary_cross_entropy_with_logits(logits, data.y).backward()
        optimiser.step()
ap.graph.Network.load(model, graphs[0].x, graphs[0].edge_index).save(
    Path(__file__).with_name("mutagenicity.gnn")
)
