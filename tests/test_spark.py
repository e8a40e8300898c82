"""Spark's models, against Spark's own predictions, and Spark as a route for rows."""

import decimal
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import routes
import sparks
import zoo
from oracle import assert_close
from pyspark.ml import Pipeline, classification, feature, regression
from pyspark.ml.linalg import Vectors
from pyspark.sql import SparkSession
from xgboost.collective import Config
from xgboost.spark import SparkXGBClassifier, SparkXGBRegressor

import apportion as ap

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::FutureWarning")]

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "key": range(400),
        "a": RNG.normal(size=400).round(2),
        "b": RNG.normal(size=400).round(1),
        "rooms": RNG.choice([0, 2, 3, 7], 400),
        "rate": RNG.choice([0.1, 0.2, 0.7], 400).astype(np.float32),
        "town": RNG.choice(["Oslo", "Rome", "Bern", "Riga", "Kyiv"], 400),
    }
)
TABLE["label"] = (
    TABLE.a * TABLE.b + (TABLE.rooms == 3) + 3 * TABLE.rate + 2 * TABLE.town.isin(["Rome", "Riga"]) + TABLE.a
)
TABLE["grade"] = np.array(["low", "mid", "high"])[np.digitize(TABLE.label, [0.5, 3])]
TABLE["is_high"] = 1.0 * (TABLE.label + RNG.normal(size=400) > 2)
#: With gaps, and with values that training never saw.
STRANGE = TABLE.assign(
    a=TABLE.a.mask(TABLE.key % 7 == 0),
    b=TABLE.b * 1.5,
    rooms=TABLE.rooms.mask(TABLE.key % 5 == 0, 9),
    town=TABLE.town.mask(TABLE.key % 11 == 0, "Baku").mask(TABLE.key % 13 == 0),
)
KEEP = {"handleInvalid": "keep"}


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    with sparks.session("local[1]", tmp_path_factory.mktemp("spark"), sparks.connect_server()) as session:
        yield session


def framed(spark, table):
    return spark.createDataFrame(pa.Table.from_pandas(table, preserve_index=False))


def fitted(spark, *stages, table=TABLE):
    return Pipeline(stages=list(stages)).fit(framed(spark, table))


def theirs(spark, model, table, column="prediction"):
    return np.array([row[0] for row in model.transform(framed(spark, table)).select(column).collect()])


def assembler(*columns, into="features", **options):
    return feature.VectorAssembler(inputCols=list(columns), outputCol=into, **options)


def tree(**options):
    return regression.DecisionTreeRegressor(maxDepth=7, **options)


def scaled(scaler, **options):
    return lambda: [
        assembler("a", "b", "rooms", into="raw", **KEEP),
        scaler(inputCol="raw", outputCol="features", **options),
    ]


PIPELINES = {
    "one-hot": lambda: [
        feature.StringIndexer(inputCols=["town", "rate"], outputCols=["t", "r"], **KEEP),
        feature.OneHotEncoder(inputCols=["t", "rooms"], outputCols=["ts", "rs"], **KEEP),
        assembler("a", "rs", into="inner", **KEEP),
        assembler("ts", "inner", "r", "b", **KEEP),
    ],
    "a column used twice": lambda: [
        feature.StringIndexer(inputCols=["rate", "town"], outputCols=["r", "t"], **KEEP),
        feature.StringIndexer(inputCol="town", outputCol="u", stringOrderType="alphabetDesc", **KEEP),
        feature.OneHotEncoder(inputCol="u", outputCol="us", dropLast=False),
        feature.FeatureHasher(inputCols=["b"], outputCol="unused"),
        assembler("rate", "r", "t", "us", "a", **KEEP),
    ],
    "vector indexer": scaled(feature.VectorIndexer, maxCategories=5, **KEEP),
    "standard": scaled(feature.StandardScaler, withMean=True),
    "robust": scaled(feature.RobustScaler, withCentering=True),
    "min-max": scaled(feature.MinMaxScaler, min=-1.0, max=3.0),
    "max-abs": scaled(feature.MaxAbsScaler),
    "product": scaled(feature.ElementwiseProduct, scalingVec=Vectors.dense([-0.3, 0.0, 7.0])),
    "slicer": scaled(feature.VectorSlicer, indices=[2, 0]),
    "imputer, buckets and selector": lambda: [
        feature.Imputer(inputCols=["a"], outputCols=["filled"]),
        feature.QuantileDiscretizer(inputCol="b", outputCol="bucket", numBuckets=5),
        feature.Binarizer(inputCol="filled", outputCol="flag", threshold=0.3),
        assembler("flag", "rate", "filled", "bucket", into="raw"),
        feature.VarianceThresholdSelector(featuresCol="raw", outputCol="features", varianceThreshold=0.1),
    ],
}


@pytest.mark.parametrize("name", PIPELINES)
def test_pipelines_predict_as_spark_does(name, spark):
    model = fitted(spark, *PIPELINES[name](), tree())
    forest = pickle.loads(pickle.dumps(ap.Forest.load(model)))
    rows = pd.concat([TABLE, STRANGE])
    assert set(forest.feature_names) <= set(TABLE)
    assert_close(ap.explain(forest, rows).predictions, theirs(spark, model, rows), 1e-12)


def test_a_one_hot_block_plays_as_its_column(spark):
    model = fitted(spark, *PIPELINES["one-hot"](), tree())
    vectors = theirs(spark, model, STRANGE[:20], "features")
    e = ap.explain(model, STRANGE[:20])
    blocks = {"town": range(6), "a": [6], "rooms": range(7, 15), "rate": [15], "b": [16]}
    grouped = ap.explain(model.stages[-1], vectors, groups=blocks)
    assert_close(e.values, grouped[:, e.feature_names].values, 1e-12)


@pytest.mark.parametrize("choice", ["error", "skip"])
def test_rows_that_spark_gives_no_prediction_are_refused(choice, spark):
    options = {"handleInvalid": choice}
    indexer = feature.StringIndexer(inputCol="town", outputCol="t", **options)
    vector_indexer = feature.VectorIndexer(inputCol="raw", outputCol="features", maxCategories=5, **options)
    model = fitted(
        spark, indexer, assembler("a", "t", "rooms", into="raw", **options), vector_indexer, tree()
    )
    explainer = ap.TreeExplainer(model)
    assert_close(explainer(TABLE).predictions, theirs(spark, model, TABLE), 1e-12)
    for column, cell, stage in [
        ("town", "Baku", "String"),
        ("town", None, "String"),
        ("a", np.nan, "VectorAss"),
        ("rooms", 9, "VectorInd"),
    ]:
        with pytest.raises(
            ValueError, match=f'"{column}" holds .* row 0 .*{stage}.* handleInvalid="{choice}"'
        ):
            explainer(TABLE[:1].assign(**{column: cell}))


def test_a_filling_that_depends_on_the_columns_type_is_not_guessed(spark):
    table = TABLE.assign(
        rooms=pd.array(np.where(TABLE.key % 10, TABLE.key % 4 + 1.0 * (TABLE.key % 3 == 0), np.nan)).astype(
            "Int64"
        )
    )
    table["label"] = table.rooms.astype(float).fillna(1) ** 2
    model = fitted(
        spark, feature.Imputer(inputCol="rooms", outputCol="filled"), assembler("filled"), tree(), table=table
    )
    assert_close(ap.explain(model, table.dropna()).predictions, theirs(spark, model, table.dropna()), 1e-12)
    with pytest.raises(ValueError, match="for one of integers"):
        ap.explain(model, table)


def test_a_feature_may_have_hundreds_of_categories(spark):
    table = TABLE.assign(town=[f"t{key % 300}" for key in TABLE.key])
    model = fitted(
        spark,
        feature.StringIndexer(inputCol="town", outputCol="t"),
        assembler("t", "a"),
        tree(maxBins=300),
        table=table,
    )
    assert_close(ap.explain(model, table).predictions, theirs(spark, model, table), 1e-12)


CLASSIFIERS = {
    "tree": lambda: classification.DecisionTreeClassifier(maxDepth=3).setThresholds([0.9, 0.05, 0.3]),
    "forest": lambda: classification.RandomForestClassifier(numTrees=3, maxDepth=2).setThresholds(
        [0.2, 0.5, 0.1]
    ),
    "boosted": lambda: classification.GBTClassifier(maxIter=3, maxDepth=2).setThresholds([0.8, 0.2]),
}


@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_labels_name_the_classes_and_thresholds_choose_among_them(kind, spark, tmp_path):
    indexer = feature.StringIndexer(inputCol="is_high" if kind == "boosted" else "grade", outputCol="y")
    model = fitted(spark, assembler("a", "b", "rate"), indexer, CLASSIFIERS[kind]().setLabelCol("y"))
    labels = model.stages[1].labels
    expected = np.array(labels)[theirs(spark, model, TABLE).astype(int)].tolist()
    ap.Forest.load(model).save(tmp_path / "model")
    forest = ap.Forest.load(tmp_path / "model")
    chances = forest.predict_proba(TABLE)
    assert np.array(labels)[chances.argmax(axis=1)].tolist() != expected
    assert forest.output_names == (None if kind == "boosted" else labels)
    assert ap.logic.compile(forest).predict(TABLE).tolist() == expected
    prover = ap.logic.Prover(forest)
    assert [prover.why(TABLE[row : row + 1]).prediction for row in range(0, 400, 20)] == expected[::20]
    bounds = prover.bounds({}, output=0)
    raw = forest.predict(TABLE).reshape(400, -1)[:, 0]
    assert bounds.low <= raw.min() < raw.max() <= bounds.high < raw.max() + 0.5


def test_stacked_models_are_explained_as_the_last(spark):
    early = {"featuresCol": "early", "maxDepth": 3}
    stages = [
        feature.StringIndexer(inputCol="town", outputCol="t"),
        assembler("b", "t", into="early"),
        regression.DecisionTreeRegressor(predictionCol="guess", **early),
        classification.DecisionTreeClassifier(labelCol="is_high", predictionCol="vote", **early),
        assembler("guess", "a", "probability", "vote"),
        tree(),
    ]
    model = fitted(spark, *stages)
    expected = theirs(spark, model, TABLE)
    with pytest.raises(ValueError, match=r"need a background.*predicts 'guess' mixes"):
        ap.explain(model, TABLE)
    called = ap.explain(model, TABLE[:30], TABLE[:5])
    assert sorted(called.feature_names) == ["a", "b", "town"]
    assert_close(called.predictions, expected[:30], 1e-12)
    explainer = ap.TreeExplainer(model, TABLE[:5], groups={"early": ["b", "town"]})
    assert_close(routes.by_cluster(explainer, framed(spark, TABLE))[:, -1], expected, 1e-12)


def test_stages_that_mix_columns_are_refused_by_name(spark):
    mixing = feature.Normalizer(inputCol="raw", outputCol="features")
    with pytest.raises(ValueError, match="Normalizer is not read"):
        ap.Forest.load(fitted(spark, assembler("a", "b", into="raw"), mixing, tree()))
    first = regression.DecisionTreeRegressor(predictionCol="guess", featuresCol="raw", maxDepth=1)
    with pytest.raises(TypeError, match="LinearRegressionModel is not a tree model"):
        ap.Forest.load(
            fitted(
                spark, assembler("a", into="raw"), first, assembler("guess"), regression.LinearRegression()
            )
        )


def test_a_frame_of_vectors_is_explained(spark):
    frame = (
        assembler("a", "b", "rooms", into="raw").transform(framed(spark, TABLE)).select("key", "label", "raw")
    )
    model = Pipeline(
        stages=[feature.VectorIndexer(inputCol="raw", outputCol="features", maxCategories=5), tree()]
    ).fit(frame)
    values = ap.distributed.explain(ap.TreeExplainer(model), frame).toArrow().to_pandas()
    assert list(values) == ["key", "label", "a", "b", "rooms", "base_value", "prediction"]
    assert_close(values.prediction, [row.prediction for row in model.transform(frame).collect()], 1e-12)


@pytest.mark.parametrize("assembled", [False, True])
def test_xgboosts_spark_models_are_read(assembled, spark):
    options = {"n_estimators": 4, "max_depth": 4, "coll_cfg": Config(tracker_host_ip="127.0.0.1")}
    if assembled:
        indexer = feature.StringIndexer(inputCol="grade", outputCol="y")
        learner = SparkXGBClassifier(label_col="y", missing=0.0, **options)
        model = fitted(spark, indexer, *PIPELINES["one-hot"](), learner)
        forest = ap.Forest.load(model)
        assert forest.output_names == model.stages[0].labels
        assert_close(forest.predict_proba(STRANGE), theirs(spark, model, STRANGE, "probability"), 1e-6)
    else:
        model = SparkXGBRegressor(features_col=["b", "a", "rooms"], **options).fit(framed(spark, TABLE))
        assert_close(ap.explain(model, STRANGE).predictions, theirs(spark, model, STRANGE), 1e-6)


@pytest.mark.parametrize("library", routes.LIBRARIES)
def test_spark_is_a_route_like_any_other(library, spark):
    for seed in range(3):
        explainer, X, _ = routes.case(library, seed)
        frame = spark.createDataFrame(routes.as_plain_arrow(X))
        assert_close(routes.by_cluster(explainer(), frame), routes.by_batches(explainer(), X), 1e-9)


def test_decimal_keys_keep_every_digit(spark):
    keys = [decimal.Decimal(10**20 + key) for key in range(9)]
    frame = spark.createDataFrame(pa.table({"a": TABLE.a[:9], "key": pa.array(keys, pa.decimal128(38, 0))}))
    explainer = ap.TreeExplainer(ap.trees.train(TABLE[["a"]], TABLE.label, trees=2))
    assert ap.distributed.explain(explainer, frame).toArrow()["key"].to_pylist() == keys
    sample = ap.distributed.summarize(explainer, frame, keys="key").sample
    assert sorted(map(decimal.Decimal, sample.keys["key"])) == keys


def through_spark_connect(port):
    spark = SparkSession.builder.remote(f"sc://127.0.0.1:{port}").getOrCreate()
    indexer = feature.StringIndexer(inputCol="town", outputCol="t", **KEEP)
    encoder = feature.OneHotEncoder(inputCol="rooms", outputCol="rs", **KEEP)
    frame = framed(spark, STRANGE)
    for learner in (tree(), regression.GBTRegressor(maxIter=2)):
        model = fitted(spark, indexer, encoder, assembler("a", "t", "rs", **KEEP), learner)
        explainer = ap.TreeExplainer(model)
        assert_close(routes.by_cluster(explainer, frame)[:, -1], theirs(spark, model, STRANGE), 1e-12)
    assert_close(
        ap.distributed.summarize(explainer, frame).importance(), explainer(STRANGE).importance(), 1e-12
    )


def test_spark_connect_is_read_and_is_a_route(spark):
    """The client has a process of its own, since one process cannot have both kinds of session."""
    port = spark.sparkContext.getConf().get("spark.connect.grpc.binding.port")
    subprocess.run([sys.executable, __file__, port], check=True, timeout=200)


@pytest.mark.parametrize("kind", ["DecisionTree", "RandomForest", "GBT"])
@pytest.mark.parametrize("task", ["Classifier", "Regressor"])
def test_spark_models_predict_as_spark_does(kind, task, spark):
    table = (
        zoo.TEXTS.fillna(0)
        .rename(columns={"net income": "income"})
        .assign(key=range(600), label=zoo.BINARY, weight=zoo.WEIGHTS)
    )
    learner = getattr(classification if task == "Classifier" else regression, kind + task)(
        maxDepth=3, weightCol="weight"
    )
    learner.setParams(**{"GBT": {"maxIter": 3}, "RandomForest": {"numTrees": 3}}.get(kind, {}))
    indexer = feature.StringIndexer(inputCol="colour", outputCol="code", handleInvalid="keep")
    assembler = feature.VectorAssembler(
        inputCols=["age", "code", "income", "size"], outputCol="features", handleInvalid="keep"
    )
    model = Pipeline(stages=[indexer, assembler, learner]).fit(spark.createDataFrame(table))
    table.loc[::7, "age"], table.loc[::11, "colour"] = np.nan, "unseen"
    frame, explainer = spark.createDataFrame(table), ap.TreeExplainer(model)
    theirs = (
        model.transform(frame)
        .sort("key")
        .select("probability" if task == "Classifier" else "prediction")
        .collect()
    )
    ours = explainer.forest.predict_proba(table) if task == "Classifier" else explainer.forest.predict(table)
    assert_close(ours, np.array([row[0] for row in theirs]), 1e-12)
    assert_close(
        ap.Forest.load(model.stages[-1]).predict([[0, 0, 0, 10]]),
        explainer.forest.predict([[0, model.stages[0].labels[0], 0, 10]]),
        1e-12,
    )
    if (kind, task) == ("GBT", "Regressor"):
        assert_close(routes.by_cluster(explainer, frame)[:, -1], ours, 1e-12)
        assert explainer(table).feature_names == ["age", "colour", "income", "size"]


if __name__ == "__main__":
    through_spark_connect(sys.argv[1])
