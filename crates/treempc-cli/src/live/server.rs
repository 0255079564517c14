//! The simulated plant as an OPC UA server, on the loopback address.

use std::net::Ipv4Addr;
use std::time::Duration;

use opcua::server::address_space::VariableBuilder;
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::memory::{SimpleNodeManager, simple_node_manager};
use opcua::server::{ANONYMOUS_USER_TOKEN_ID, ServerBuilder, ServerEndpoint, ServerHandle};
use opcua::types::{DataTypeId, DataValue, NodeId, ObjectId, Variant};
use std::sync::{Arc, Mutex};
use treempc::{Plant, Problem};

use super::certificates::{self, Keys};
use super::link::CLIENT_URI;
use crate::arguments::{Options, Serving, quoted};
use crate::console;
use crate::outcome::Failure;

const SERVER_URI: &str = "urn:treempc:server";
const NAMESPACE: &str = "urn:treempc:plant";
/// No variable can have these names in a formula.
const STATUS: &str = "controller.status";
const HEARTBEAT: &str = "controller.heartbeat";

/// A node's latest value, which the server's threads share with the plant.
type Shared = Arc<Mutex<DataValue>>;

fn failed(cause: impl std::fmt::Display) -> Failure {
    Failure::Unsuccessful(format!("cannot serve the plant: {cause}"))
}

pub async fn serve(problem: &Problem, options: &Options, serving: &Serving) -> Result<(), Failure> {
    let in_seconds = problem.unit_seconds().map(|unit| (unit * problem.sample_time()).clamp(1e-3, 1e7));
    let period = serving.period.or(problem.opcua().map(|link| link.period)).or(in_seconds);
    let period =
        period.ok_or(Failure::BadInput("`--period` is needed, since `time_unit` is not s, min, h or d".to_owned()))?;
    let folder = std::path::absolute(&serving.keys).map_err(failed)?;
    let [own, client] =
        ["server", "client"].map(|name| (folder.join(format!("{name}.der")), folder.join(format!("{name}.pem"))));
    certificates::ensure(&own, SERVER_URI)?;
    certificates::ensure(&client, CLIENT_URI)?;
    let keys = Keys::new(Some(&own), std::slice::from_ref(&client.0), SERVER_URI)?;

    let listener = tokio::net::TcpListener::bind((Ipv4Addr::LOCALHOST, serving.port))
        .await
        .map_err(|error| failed(format!("port {}: {error}", serving.port)))?;
    let port = listener.local_addr().map_err(failed)?.port();
    let url = format!("opc.tcp://127.0.0.1:{port}/");
    let (server, handle) = ServerBuilder::new()
        .application_name("treempc plant")
        .application_uri(&keys.uri)
        .product_uri("urn:treempc")
        .host("127.0.0.1")
        .port(port)
        .discovery_urls(vec![url.clone()])
        .pki_dir(keys.folder.path())
        .trust_client_certs(false)
        .add_endpoint(
            "secure",
            ServerEndpoint::new_basic256sha256_sign_encrypt("/", &[ANONYMOUS_USER_TOKEN_ID.to_owned()]),
        )
        .with_node_manager(simple_node_manager(
            NamespaceMetadata { namespace_uri: NAMESPACE.to_owned(), ..Default::default() },
            "plant",
        ))
        .build()
        .map_err(failed)?;

    let mut plant = Plant::new(problem);
    let all = |names: Vec<&str>, values: &[f64], is_writable| -> Vec<_> {
        names.into_iter().zip(values).map(|(name, &value)| add_node(&handle, name, value.into(), is_writable)).collect()
    };
    let (readings, inputs) = (
        all(problem.reading_names(), plant.measurement(), false),
        all(problem.input_names(), &problem.initial_input(), true),
    );
    add_node(&handle, STATUS, "".into(), true);
    add_node(&handle, HEARTBEAT, 0.into(), true);

    let settings = serde_json::json!({
        "url": url, "period": period, "trust": [own.0.to_string_lossy()], "certificate": client.0.to_string_lossy(),
        "private_key": client.1.to_string_lossy(), "status": format!("nsu={NAMESPACE};s={STATUS}"),
        "heartbeat": format!("nsu={NAMESPACE};s={HEARTBEAT}"),
    });
    let pairs: Vec<_> =
        settings.as_object().into_iter().flatten().map(|(key, value)| format!("{key} = {value}")).collect();
    let link = quoted(&format!("opcua={{ {} }}", pairs.join(", ")));
    let (mut shutdown, mut running) = (std::pin::pin!(super::shutdown()), tokio::spawn(server.run_with(listener)));
    console::tell(&format!("serving {url}; to control the plant, run:"));
    console::print(&format!("treempc run {} --set {link}\n", options.as_words())).map_err(failed)?;

    let period = Duration::from_secs_f64(period);
    let mut clock = tokio::time::interval_at(tokio::time::Instant::now() + period, period);
    loop {
        tokio::select! {
            () = &mut shutdown => return Ok(()),
            ended = &mut running => return Err(failed(format!("{ended:?}"))),
            _ = clock.tick() => {}
        }
        let number =
            |node: &Shared| node.lock().ok().and_then(|held| held.value.as_ref()?.as_f64()).unwrap_or(f64::NAN);
        plant.step(&inputs.iter().map(number).collect::<Vec<_>>()).map_err(failed)?;
        for (node, &value) in readings.iter().zip(plant.measurement()) {
            *node.lock().map_err(failed)? = DataValue::new_now(value);
        }
    }
}

fn add_node(handle: &ServerHandle, name: &str, value: Variant, is_writable: bool) -> Shared {
    let manager = handle.node_managers().get_of_type::<SimpleNodeManager>().expect("it was added");
    let id = NodeId::new(handle.get_namespace_index(NAMESPACE).expect("it was added"), name.to_owned());
    let kind = match value {
        Variant::String(_) => DataTypeId::String,
        Variant::Int32(_) => DataTypeId::Int32,
        _ => DataTypeId::Double,
    };
    let builder = VariableBuilder::new(&id, name, name)
        .data_type(kind)
        .value(value.clone())
        .organized_by(ObjectId::ObjectsFolder);
    if is_writable { builder.writable() } else { builder }.insert(&mut *manager.address_space().write());

    let shared = Arc::new(Mutex::new(DataValue::new_now(value)));
    let [for_reads, for_writes] = [shared.clone(), shared.clone()];
    let broken = opcua::types::StatusCode::BadInternalError;
    manager
        .inner()
        .add_read_callback(id.clone(), move |_, _, _| for_reads.lock().map(|held| held.clone()).map_err(|_| broken));
    manager.inner().add_write_callback(id, move |written, _| match (written.value, for_writes.lock()) {
        (Some(value), Ok(mut held)) if value.as_f64().is_none_or(f64::is_finite) => {
            *held = DataValue::new_now(value);
            opcua::types::StatusCode::Good
        }
        _ => opcua::types::StatusCode::BadOutOfRange,
    });
    shared
}
