"""Which parts of a photograph make ResNet-18 name it? Needs timm, scikit-image and matplotlib, and downloads the model."""

import sys

import timm
from PIL import Image
from skimage import data

import apportion as ap

network = timm.create_model("resnet18.a1_in1k", pretrained=True)
prepare = timm.data.create_transform(**timm.data.resolve_model_data_config(network))
classes = [name.split(",")[0] for name in timm.data.ImageNetInfo().label_descriptions()]
photograph = Image.open(sys.argv[1]).convert("RGB") if sys.argv[1:] else Image.fromarray(data.chelsea())

e = ap.image.explain(network, prepare(photograph), output="probability", output_names=classes)
print(e[0, :, 0])
ap.plot.image(e).figure.savefig("photograph.png", dpi=90)
